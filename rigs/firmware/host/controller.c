#include "controller.h"

#include <math.h>

/* Piecewise linear through zero, with slopes for small, middling and large errors. */
typedef struct {
    float positive[3], negative[3], knees[2];
} curve;

static curve p = {{0.08f, 0.08f, 0.08f}, {0.08f, 0.08f, 0.08f}, {0.3f, 3}};
static curve i = {{8, 8, 8}, {8, 8, 8}, {0.3f, 3}};
static float i_upper = 0.3f, i_lower = 0.3f, i_dead = 0.002f;
static float kv = 8e-4f, ka = 5e-8f, kx = 0.03f, tv = 3e-4f, ta = 3e-4f;

const hil_parameter controller_parameters[CONTROLLER_PARAMETER_COUNT] = {
    {"kp_pos_small", &p.positive[0], 0.05f, 5},
    {"kp_pos_mid", &p.positive[1], 0.05f, 5},
    {"kp_pos_large", &p.positive[2], 0.05f, 5},
    {"kp_neg_small", &p.negative[0], 0.05f, 5},
    {"kp_neg_mid", &p.negative[1], 0.05f, 5},
    {"kp_neg_large", &p.negative[2], 0.05f, 5},
    {"p_knee1", &p.knees[0], 0.03f, 1},
    {"p_knee2", &p.knees[1], 1, 8},
    {"ki_pos_small", &i.positive[0], 1, 1000},
    {"ki_pos_mid", &i.positive[1], 1, 1000},
    {"ki_pos_large", &i.positive[2], 1, 1000},
    {"ki_neg_small", &i.negative[0], 1, 1000},
    {"ki_neg_mid", &i.negative[1], 1, 1000},
    {"ki_neg_large", &i.negative[2], 1, 1000},
    {"i_knee1", &i.knees[0], 0.03f, 1},
    {"i_knee2", &i.knees[1], 1, 8},
    {"i_upper", &i_upper, 0.05f, 1.5f},
    {"i_lower", &i_lower, 0.05f, 1.5f},
    {"i_dead", &i_dead, 0.001f, 0.02f},
    {"kv", &kv, 1e-4f, 1e-2f},
    {"ka", &ka, 1e-8f, 5e-6f},
    {"kx", &kx, 0.001f, 0.1f},
    {"tv", &tv, 1e-4f, 2e-3f},
    {"ta", &ta, 1e-4f, 2e-3f},
};

static float integral, last_position, velocity, acceleration;

static float clip(float value, float min, float max)
{
    return fminf(fmaxf(value, min), max);
}

static float evaluate(const curve *gain, float error, float dead_band)
{
    const float *slopes = error > 0 ? gain->positive : gain->negative;
    const float size = fmaxf(fabsf(error) - dead_band, 0);
    const float small = fminf(size, gain->knees[0]);
    const float large = fmaxf(size - gain->knees[1], 0);
    const float mid = size - small - large;
    return copysignf(slopes[0] * small + slopes[1] * mid + slopes[2] * large, error);
}

float controller_update(float setpoint, float position, float injection)
{
    const float period = CONTROLLER_PERIOD;
    const float error = setpoint - position;
    integral = clip(integral + period * evaluate(&i, error, i_dead), -i_lower, i_upper);

    const float speedup = period / (period + tv) * ((position - last_position) / period - velocity);
    velocity += speedup;
    acceleration += period / (period + ta) * (speedup / period - acceleration);
    last_position = position;

    const float feedback = kx * position - kv * velocity - ka * acceleration;
    return clip(evaluate(&p, error, 0) + integral + feedback + injection, -1.2f, 1.5f);
}

void controller_reset(float position)
{
    integral = velocity = acceleration = 0;
    last_position = position;
}
