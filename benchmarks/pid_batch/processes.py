"""The processes and their true figures. None of it uses `plants`."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numba import njit
from scipy import optimize, signal

SAMPLES_PER_PERIOD = 100
FILTER_SAMPLES = 4


@dataclass(frozen=True)
class Process:
    name: str
    numerator: tuple
    denominator: tuple
    delay: float = 0.0

    @cached_property
    def ultimate(self):
        """The gain and period at which a proportional controller keeps it swinging."""
        omega = np.geomspace(1e-3, 1e4, 20_000)
        rational = np.polyval(self.numerator, 1j * omega) / np.polyval(self.denominator, 1j * omega)
        phase = np.unwrap(np.angle(rational)) - omega * self.delay
        row = np.argmax(phase < -np.pi)
        return 1 / abs(rational[row]), 2 * np.pi / omega[row]

    @cached_property
    def period(self):
        """About a hundredth of the ultimate period, and a whole fraction of the dead time."""
        period = self.ultimate[1] / SAMPLES_PER_PERIOD
        return self.delay / max(round(self.delay / period), 1) if self.delay else period

    @cached_property
    def sampled(self):
        system = signal.tf2ss(self.numerator, self.denominator)
        a, b, c, _, _ = signal.cont2discrete(system, self.period)
        return np.ascontiguousarray(a), b[:, 0].copy(), c[0].copy(), round(self.delay / self.period)

    @cached_property
    def response(self):
        a, b, c, late = self.sampled
        z = np.exp(1j * np.union1d(np.geomspace(1e-5, 1, 700), np.linspace(0.01, np.pi, 1500)))
        states = np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, b[None, :, None])
        return z, states[:, :, 0] @ c / z**late

    def loop(self, kp, ki, kd):
        z, plant = self.response
        difference = (1 - 1 / z) / self.period
        derivative = difference / (1 + FILTER_SAMPLES * self.period * difference)
        return plant * (kp + ki / difference + kd * derivative)

    def load_error(self, kp, ki, kd):
        """The IAE after a unit load step: 30 ultimate periods, and a tail from the IE of 1/ki."""
        output = _load_response(*self.sampled, self.period, kp, ki, kd) * self.period
        if not np.abs(output[-300:]).max() < np.abs(output[:-300]).max() < 1e9:
            return np.inf
        return np.abs(output).sum() + abs(1 / ki - output.sum())

    def judge(self, kp, ki, kd):
        """The peak sensitivity, which is infinite for an unstable loop, and the load error."""
        error = self.load_error(kp, ki, kd)
        return 1 / np.abs(1 + self.loop(kp, ki, kd)).min() if error < np.inf else np.inf, error

    def least_load_error(self, peak=1.6):
        """Of any PID controller with Ms and Mt of at most `peak`: the best of several searches."""
        gain, period = self.ultimate

        def gains(x):
            return x * gain * np.array([1, 2 / period, period / 8])

        def room(x):
            loop = self.loop(*gains(x))
            distance = np.abs(1 + loop)
            both = np.append(peak * distance - 1, peak * distance - np.abs(loop))
            return both[: len(both) // 40 * 40].reshape(40, -1).min(axis=1)

        found = [
            optimize.minimize(
                lambda x: np.log(min(self.load_error(*gains(x)), 1e12)),
                np.array(start),
                method="SLSQP",
                bounds=[(1e-3, 3), (1e-4, 3), (0, 20)],
                constraints={"type": "ineq", "fun": room},
            ).x
            for start in ([0.3, 0.1, 0.3], [0.4, 0.3, 0.6], [0.1, 0.02, 0.5], [0.5, 0.2, 2])
        ]
        return min(self.load_error(*gains(x)) for x in found if room(x).min() > -1e-3)

    @property
    def start(self):
        """A slow PI controller."""
        gain, period = self.ultimate
        return {"kp": 0.12 * gain, "ki": 0.06 * gain / period, "kd": 0.0}


@njit(cache=True)
def _load_response(a, b, c, late, period, kp, ki, kd):
    output, efforts = np.zeros(30 * SAMPLES_PER_PERIOD), np.zeros(30 * SAMPLES_PER_PERIOD + late)
    state, moved, integral, speed, before = np.zeros(len(a)), np.zeros(len(a)), 0.0, 0.0, 0.0
    for k in range(len(output)):
        for row in range(len(a)):
            output[k] += c[row] * state[row]
        speed += ((output[k] - before) / period - speed) / (1 + FILTER_SAMPLES)
        integral, before = integral - ki * period * output[k], output[k]
        efforts[k + late] = 1 + integral - kp * before - kd * speed
        for row in range(len(a)):
            moved[row] = b[row] * efforts[k]
            for column in range(len(a)):
                moved[row] += a[row, column] * state[column]
        state, moved = moved, state
    return output


def _lags(*times):
    return tuple(reduce(np.convolve, ([time, 1.0] for time in times if time), np.ones(1)))


_TIMES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.3, 1.5, 2, 4, 6, 8, 10, 20, 50, 100, 200, 500)
_DELAYS = (0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1)
_TENTHS = [n / 10 for n in range(1, 12)]
_PROCESSES = [
    *(Process(f"P1 T={t}", (1,), _lags(t), 1) for t in (*_TIMES, 1000)),
    *(Process(f"P2 T={t}", (1,), _lags(t, t), 1) for t in (0.01, *_TIMES)),
    *(
        Process(f"P3 T={t}", (1,), _lags(1, t, t))
        for t in (0.005, 0.01, *_TIMES[:4], 0.5, 2, 5, 10)
    ),
    *(Process(f"P4 n={n}", (1,), _lags(*[1] * n)) for n in range(3, 9)),
    *(Process(f"P5 a={a}", (1,), _lags(1, a, a**2, a**3)) for a in _TENTHS[:9]),
    *(Process(f"P6 L={d}", (1,), (*_lags(1 - d), 0.0), d) for d in _DELAYS),
    *(Process(f"P7 T={t} L={d}", (t,), _lags(t, 1 - d), d) for t in (1, 2, 5, 10) for d in _DELAYS),
    *(Process(f"P8 a={a}", (-a, 1), _lags(1, 1, 1)) for a in _TENTHS),
    *(Process(f"P9 T={t}", (1,), (t * t, t * t + 1.4 * t, 1.4 * t + 1, 1)) for t in _TENTHS[:10]),
]
BATCH = {process.name: process for process in _PROCESSES}
