// A PI loop from A0 to pin 9 that prints columns. `hil init --like arduino` writes its rig file.
//
// A letter and a number set a value, and the letter alone asks for it:
// p and i are the gains, s is the set point, e enables the output. k only shows that the host lives.

const unsigned long PERIOD_MS = 10;
const unsigned long WATCHDOG_MS = 2000;

float kp = 0.1, ki = 1.0, setpoint = 0, enabled = 0, integral = 0;
unsigned long lastSample = 0, lastLine = 0;
char line[32];
unsigned int length = 0;

void obey() {
  float *value = line[0] == 'p'   ? &kp
                 : line[0] == 'i' ? &ki
                 : line[0] == 's' ? &setpoint
                 : line[0] == 'e' ? &enabled
                                  : nullptr;
  if (value == nullptr) {
    if (line[0] != 'k') Serial.println("error: unknown command");
  } else if (line[1] != '\0') {
    *value = atof(line + 1);
  } else {
    Serial.print(line[0]);
    Serial.print('=');
    Serial.println(*value, value == &enabled ? 0 : 4);
  }
}

void readCommands() {
  while (Serial.available() > 0) {
    char received = Serial.read();
    if (received != '\n') {
      if (length < sizeof line) line[length++] = received;
      continue;
    }
    if (length > 0 && length < sizeof line) {
      line[length] = '\0';
      obey();
    }
    length = 0;
    lastLine = millis();
  }
}

void control() {
  int measured = analogRead(A0);
  float error = setpoint - measured;
  integral = enabled ? constrain(integral + ki * error * PERIOD_MS / 1000, 0, 255) : 0;
  int output = enabled ? constrain(kp * error + integral, 0, 255) : 0;
  analogWrite(9, output);

  Serial.print(lastSample);
  Serial.print('\t');
  Serial.print(setpoint, 1);
  Serial.print('\t');
  Serial.print(measured);
  Serial.print('\t');
  Serial.println(output);
}

void setup() {
  Serial.begin(115200);
  Serial.println("ready");
}

void loop() {
  readCommands();
  if (millis() - lastLine > WATCHDOG_MS) enabled = 0;
  if (millis() - lastSample >= PERIOD_MS) {
    lastSample += PERIOD_MS;
    control();
  }
}
