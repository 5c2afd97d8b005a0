"""A robot joint with an elastic gear, simulated by MuJoCo, under a drive's cascade."""

import mujoco
import numpy as np

import hil
from plants import Cascade

PERIOD = 0.001
MOST_TORQUE = 40.0
ARM = """
<mujoco>
  <option timestep="{period}" integrator="implicitfast"/>
  <worldbody>
    <body name="rotor">
      <joint name="motor" axis="0 1 0" armature="0.08" damping="0.1" frictionloss="0.05"/>
      <geom type="cylinder" size="0.04 0.03" zaxis="0 1 0" mass="0.5"/>
      <body name="link">
        <joint name="gear" axis="0 1 0" stiffness="3000" damping="1.0"/>
        <geom type="capsule" fromto="0 0 0 0 0 -0.35" size="0.02" mass="1.0"/>
        <geom type="sphere" pos="0 0 -0.35" size="0.04" mass="{payload}"/>
      </body>
    </body>
  </worldbody>
</mujoco>
"""


class Arm:
    """The response is the motor's angle in rad. The load is a torque on the link, in Nm."""

    inputs = ("setpoint", "load", "injection")

    def __init__(self, seed: int, payload: float) -> None:
        self.model = mujoco.MjModel.from_xml_string(ARM.format(period=PERIOD, payload=payload))
        self.data = mujoco.MjData(self.model)
        self.rng = np.random.default_rng(seed)
        self.law = Cascade(PERIOD, (-MOST_TORQUE, MOST_TORQUE))
        self.gains = {**self.law.defaults, "kpos": 8.0, "kv": 5.0, "ti": 0.15, "vff": 0.5}
        self.level = 0.0
        self.stop()

    def read_parameters(self) -> dict[str, float]:
        return dict(self.gains)

    def write_parameters(self, values: dict[str, float]) -> None:
        self.gains.update(values)

    def step(self, setpoint: float, hold: float):
        self.level = setpoint
        return self.play({}, hold)

    def play(self, inputs, duration: float):
        time = np.arange(round(duration / PERIOD)) * PERIOD
        rows = np.zeros((len(time), 6))
        rows[:, 0], rows[:, 5] = self.level, self.rng.normal(0.0, 2e-5, len(time))
        if path := inputs.get("setpoint"):
            rows[:, :3] = np.column_stack([path(time, derivative) for derivative in range(3)])
            self.level = path.level
        for column, name in ((3, "load"), (4, "injection")):
            if name in inputs:
                rows[:, column] = inputs[name](time)
        # Outside compiled code, the law is much quicker on lists than on arrays.
        constants, samples = self.law.constants(self.gains).tolist(), []
        angles, torques = self.data.qpos, self.data.qfrc_applied
        for wanted, speed, acceleration, load, injection, noise in rows.tolist():
            angle = angles.item(0) + noise
            self.state[:2] = speed, acceleration  # the cascade's feed-forward
            torque = self.law.control(constants, self.state, wanted, angle) + injection
            torque = min(max(torque, -MOST_TORQUE), MOST_TORQUE)
            samples.append((angle, torque, angles[1]))
            # The gear's angle counts from the motor's, so a torque on the link acts on both.
            torques[:] = self.waiting + load, load
            mujoco.mj_step(self.model, self.data)
            self.waiting = torque  # a drive needs one sample to work it out
        angle, torque, twist = np.transpose(samples)
        yield hil.Trace(time, angle, torque, signals={"twist": twist})

    def stop(self) -> None:
        mujoco.mj_resetData(self.model, self.data)
        self.state, self.waiting = self.law.rest_state(0.0).tolist(), 0.0

    def close(self) -> None:
        pass
