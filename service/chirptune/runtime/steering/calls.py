"""The calls that the state machine asks for. Each comes back to it as an event."""

from chirptune.rollout import events as ev
from chirptune.rollout.route import DeviceBusyError, DeviceOffLimitsError, RouteError
from chirptune.rollout.visible import lora_from
from chirptune.runtime.steering.loading import LoadedDevice


def make_call(device: LoadedDevice, call: ev.Call) -> ev.Event | RouteError | None:
    """A `RouteError` is returned, as only the caller can tell whose fault it is."""
    route, profile, sending = device.route, device.profile, isinstance(call, ev.Send)
    try:
        match call:
            case ev.Send(goal):
                return ev.Sent(route.request(profile, device.region, goal))
            case ev.ReadOutcome(request):
                return route.outcome(profile, request, lora_from(device.uplinks, request.f_cnt))
            case ev.KeepTarget(goal):
                return route.keep_target(profile, device.region, goal)
            case ev.RemoveTarget():
                route.release(profile)
                return ev.TargetRemoved()
            case ev.CheckExists():
                route.check_exists(profile)
                return None
    except DeviceBusyError:
        return ev.NotNow("its downlink queue or its session stayed in the way", sending)
    except DeviceOffLimitsError as error:
        return ev.OffLimits(str(error), sending)
    except RouteError as error:
        return error
