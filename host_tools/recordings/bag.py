"""A track as a ROS 2 bag of odometry, in an MCAP file."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mcap_ros2.writer import Writer
from scipy.spatial.transform import Rotation

from device.estimation.fix import ATTITUDE, HEADING_KNOWN, VALID
from host_tools.errors import OwlError
from host_tools.output import replacing

_TOPIC, _SITE_FRAME, _TAG_FRAME = "/owl/odometry", "map", "owl"
_LAST_SECOND = 2**31 - 1

# ROS filters take a variance of 0 for certainty, so none is 0, not even that of a given height.
_LEAST_SIGMA_M = 0.001
_UNKNOWN_VARIANCE = 1e6
# A fix has no sigmas for these, so they are nominal. Those of the angles are MAVLink's too.
_ANGLE_VARIANCES = (0.05**2, 0.05**2, 0.2**2)
_SPEED_VARIANCE = 0.5**2

# A bag carries the fields of its message, and of each message within that.
_ODOMETRY = (
    "std_msgs/Header header, string child_frame_id, "
    "geometry_msgs/PoseWithCovariance pose, geometry_msgs/TwistWithCovariance twist"
)
_PARTS = {
    "std_msgs/Header": "builtin_interfaces/Time stamp, string frame_id",
    "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
    "geometry_msgs/PoseWithCovariance": "Pose pose, float64[36] covariance",
    "geometry_msgs/Pose": "Point position, Quaternion orientation",
    "geometry_msgs/Point": "float64 x, float64 y, float64 z",
    "geometry_msgs/Quaternion": "float64 x, float64 y, float64 z, float64 w",
    "geometry_msgs/TwistWithCovariance": "Twist twist, float64[36] covariance",
    "geometry_msgs/Twist": "Vector3 linear, Vector3 angular",
    "geometry_msgs/Vector3": "float64 x, float64 y, float64 z",
}


@contextmanager
def write_bag(path: Path) -> Iterator[Callable[[int, Sequence[int]], None]]:
    """Yield `write(t_us, fix)`. Odometry has no valid flag, so it gets the valid fixes alone."""

    def write(t_us: int, fix: Sequence[int]) -> None:
        if not fix[VALID]:
            return
        if not 0 <= t_us // 1_000_000 <= _LAST_SECOND:
            raise OwlError(f"{path}: a bag's times are 0 to {_LAST_SECOND} s, not {t_us / 1e6:g}")
        bag.write_message(_TOPIC, schema, _odometry(t_us, fix), log_time=t_us * 1000)

    with replacing(path, "track") as scratch, open(scratch, "wb") as file:
        bag = Writer(file)
        schema = bag.register_msgdef("nav_msgs/msg/Odometry", _definition())
        yield write
        bag.finish()


def _definition() -> str:
    sections = [_ODOMETRY, *(f"MSG: {name}, {fields}" for name, fields in _PARTS.items())]
    return f"\n{'=' * 80}\n".join(sections).replace(", ", "\n") + "\n"


def _odometry(t_us: int, fix: Sequence[int]) -> dict[str, Any]:
    position, velocity, sigma = np.reshape(fix[:VALID], (3, 3)) / 2**16
    unknown = (_UNKNOWN_VARIANCE,) * 3
    orientation, angle_variances = [0.0, 0.0, 0.0, 1.0], unknown
    if fix[HEADING_KNOWN]:  # before that, the attitude is not in the site's axes
        w, x, y, z = fix[ATTITUDE:HEADING_KNOWN]
        body_to_site = Rotation.from_quat([x, y, z, w])
        orientation, angle_variances = body_to_site.as_quat().tolist(), _ANGLE_VARIANCES
        velocity = body_to_site.apply(velocity, inverse=True)  # a twist is in the child's frame
    seconds, microseconds = divmod(t_us, 1_000_000)
    stamp = {"sec": seconds, "nanosec": microseconds * 1000}
    return {
        "header": {"stamp": stamp, "frame_id": _SITE_FRAME},
        "child_frame_id": _TAG_FRAME,
        "pose": {
            "pose": {"position": _axes(position.tolist()), "orientation": _axes(orientation)},
            "covariance": _diagonal(*np.maximum(sigma, _LEAST_SIGMA_M) ** 2, *angle_variances),
        },
        "twist": {
            "twist": {"linear": _axes(velocity.tolist()), "angular": _axes([0.0] * 3)},
            "covariance": _diagonal(*(_SPEED_VARIANCE,) * 3, *unknown),
        },
    }


def _axes(values: list[float]) -> dict[str, float]:
    return dict(zip("xyzw", values, strict=False))


def _diagonal(*variances: float) -> list[float]:
    return np.diag(variances).ravel().tolist()
