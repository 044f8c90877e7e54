"""The delivery model: how many of each device's messages arrive, given everybody's settings."""

from chirptune.planning.model.prediction import Prediction, predict

__all__ = ["Prediction", "predict"]
