/* Numbers to and from bytes, whatever the processor's byte order and alignment. */
#include "hil_private.h"

typedef char float_has_32_bits[sizeof(float) == sizeof(uint32_t) ? 1 : -1];

/* Bit by bit: a table would take 1 kB, which on an AVR is RAM. */
uint32_t hil_crc(uint32_t crc, uint8_t byte)
{
    crc ^= byte;
    for (uint8_t bit = 0; bit < 8; bit++) {
        const bool carry = crc & 1;
        crc >>= 1;
        if (carry) {
            crc ^= UINT32_C(0xEDB88320);
        }
    }
    return crc;
}

uint32_t hil_get_u32(const uint8_t *bytes)
{
    uint32_t value = 0;
    for (uint8_t index = 4; index > 0; index--) {
        value = value << 8 | bytes[index - 1];
    }
    return value;
}

float hil_get_float(const uint8_t *bytes)
{
    const uint32_t bits = hil_get_u32(bytes);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

void hil_put_u32(uint8_t *bytes, uint32_t value)
{
    for (uint8_t index = 0; index < 4; index++, value >>= 8) {
        bytes[index] = (uint8_t)value;
    }
}

void hil_put_float(uint8_t *bytes, float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    hil_put_u32(bytes, bits);
}
