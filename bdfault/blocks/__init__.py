"""The blocks, for direct import. On a diagram each is a method, named as its class in capitals."""

from bdfault.blocks._estimator import EstimatorBlock
from bdfault.blocks.aircraft import Aircraft, Continuous_Aircraft, Dryden
from bdfault.blocks.controllers import Controller
from bdfault.blocks.detectors import Chi_Square_Detector, Cusum_Detector, Isolator
from bdfault.blocks.editor import literals, publishing
from bdfault.blocks.estimators import (
    EKF,
    IMM,
    UKF,
    Absorbing_Kalman,
    Adaptive_Bayes,
    Augmented_Kalman,
    Decoupled_Observer,
    Estimator,
    Fault_Tolerant,
    Gated_Kalman,
    Ideal,
    Kalman,
    Kitanidis,
    Pseudo_Bayes,
    Robust_Two_Stage,
    Switching_Two_Stage,
    Two_Stage_Kalman,
)
from bdfault.blocks.faults import (
    Bias_Fault,
    Custom_Fault,
    Dead_Zone_Fault,
    Delay_Fault,
    Drift_Fault,
    Dropout_Fault,
    Gain_Fault,
    Noise_Fault,
    Oscillation_Fault,
    Outlier_Fault,
    Saturation_Fault,
    Stuck_Fault,
)
from bdfault.blocks.jsbsim_aircraft import JSBSim_Aircraft
from bdfault.blocks.logs import Log_Source
from bdfault.blocks.piloting import Flare_Guidance, Pilot, Touchdown, Touchdown_6DOF
from bdfault.blocks.plants import Actuator, Disturbance, Plant
from bdfault.blocks.sensors import Noise, Sensor, Sensor_Channel

__all__ = [
    "EKF",
    "IMM",
    "UKF",
    "Absorbing_Kalman",
    "Actuator",
    "Adaptive_Bayes",
    "Aircraft",
    "Augmented_Kalman",
    "Bias_Fault",
    "Chi_Square_Detector",
    "Continuous_Aircraft",
    "Controller",
    "Custom_Fault",
    "Cusum_Detector",
    "Dead_Zone_Fault",
    "Decoupled_Observer",
    "Delay_Fault",
    "Disturbance",
    "Drift_Fault",
    "Dropout_Fault",
    "Dryden",
    "Estimator",
    "EstimatorBlock",
    "Fault_Tolerant",
    "Flare_Guidance",
    "Gain_Fault",
    "Gated_Kalman",
    "Ideal",
    "Isolator",
    "JSBSim_Aircraft",
    "Kalman",
    "Kitanidis",
    "Log_Source",
    "Noise",
    "Noise_Fault",
    "Oscillation_Fault",
    "Outlier_Fault",
    "Pilot",
    "Plant",
    "Pseudo_Bayes",
    "Robust_Two_Stage",
    "Saturation_Fault",
    "Sensor",
    "Sensor_Channel",
    "Stuck_Fault",
    "Switching_Two_Stage",
    "Touchdown",
    "Touchdown_6DOF",
    "Two_Stage_Kalman",
]

#: The class of every block, by the name of its method on a diagram.
BLOCKS: dict[str, type] = {name.upper(): globals()[name] for name in __all__ if not name.endswith("Block")}

for _block in BLOCKS.values():
    literals.accept_text(_block)
publishing.publish(BLOCKS.values())
