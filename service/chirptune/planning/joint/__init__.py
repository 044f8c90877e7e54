"""The `joint` policy: DR, power and NbTrans, and channels if asked, chosen together."""

from chirptune.planning.joint.policy import plan_joint

__all__ = ["plan_joint"]
