// A PI heater loop on an Arduino Uno or Nano that hil-tuner can tune over the USB port.
// A TMP36 sensor is on A0, and the heater's transistor on pin 3.
#include <EEPROM.h>
#include <hil.h>

const uint8_t SENSOR_PIN = A0, HEATER_PIN = 3;
const uint8_t SAMPLES_PER_SECOND = 10;
const float PERIOD = 1.0f / SAMPLES_PER_SECOND;
const uint32_t SAVED_MARK = 0x48494C31;

struct Gains {
  uint32_t mark;
  float kp, ki;
} gains = {SAVED_MARK, 5.0f, 0.05f};

void maskInterrupt(bool masked) {
  if (masked) {
    noInterrupts();
  } else {
    interrupts();
  }
}

bool saveGains() {
  EEPROM.put(0, gains);
  return true;
}

const hil_parameter parameters[] = {
    {"kp", &gains.kp, 0.1f, 50.0f},
    {"ki", &gains.ki, 0.0f, 2.0f},
};
uint8_t buffer[HIL_BUFFER_SIZE(2, 64)];
const hil_config config = {
    .name = "heater",
    .parameters = parameters,
    .parameter_count = 2,
    .sample_period = PERIOD,
    .setpoint_min = 0.0f,
    .setpoint_max = 80.0f,
    .response = {1.0f / 64, 0.0f},  // degrees Celsius, up to 512
    .effort = {1.0f / 256, 0.0f},   // percent, up to 128
    .has_effort = true,
    .buffer = buffer,
    .buffer_size = sizeof buffer,
    .mask_interrupt = maskInterrupt,
    .save = saveGains,
};
hil_link tuner;

// Other interrupts stay enabled, because the UART would lose bytes during the conversion.
ISR(TIMER1_COMPA_vect, ISR_NOBLOCK) {
  static float integral;
  const float celsius = analogRead(SENSOR_PIN) * (500.0f / 1024) - 50.0f;
  const float error = hil_setpoint(&tuner) - celsius;
  integral = constrain(integral + gains.ki * error * PERIOD, 0.0f, 100.0f);
  float percent = constrain(gains.kp * error + integral, 0.0f, 100.0f);
  if (!hil_sample(&tuner, celsius, percent)) {
    percent = integral = 0.0f;
  }
  analogWrite(HEATER_PIN, percent * 2.55f);
}

void setup() {
  Gains saved;
  if (EEPROM.get(0, saved).mark == SAVED_MARK) {
    gains = saved;
  }
  Serial.begin(115200);
  hil_init(&tuner, &config);

  TCCR1A = 0;
  TCCR1B = _BV(WGM12) | _BV(CS12);  // Count to OCR1A, at the clock over 256.
  OCR1A = F_CPU / 256 / SAMPLES_PER_SECOND - 1;
  TIMSK1 = _BV(OCIE1A);
}

void loop() {
  while (Serial.available()) {
    hil_receive(&tuner, Serial.read());
  }
  int next;
  while (Serial.availableForWrite() && (next = hil_next_byte(&tuner)) >= 0) {
    Serial.write(next);
  }
}
