/* The sine on the set point, without the maths library. */
#include "hil_private.h"

#if HIL_SINE

#define QUARTER_TURN UINT32_C(0x40000000)
#define HALF_TURN UINT32_C(0x80000000)

/* Taylor's series on the first quarter turn, which is off by less than 4e-6. */
float hil_sine(uint32_t phase)
{
    const uint32_t within_half = phase & (HALF_TURN - 1);
    const uint32_t folded = within_half > QUARTER_TURN ? HALF_TURN - within_half : within_half;
    const float x = (float)folded * (1.5707963f / (float)QUARTER_TURN), square = x * x;
    float series = 1.0f / 362880;
    series = series * square - 1.0f / 5040;
    series = series * square + 1.0f / 120;
    series = series * square - 1.0f / 6;
    series = (series * square + 1) * x;
    /* The set point must stay within the range that was checked. */
    const float size = series < 1 ? series : 1;
    return phase & HALF_TURN ? -size : size;
}

#endif
