"""Recording a node's inputs, so that a host can replay them exactly."""

from device.trace.writer import TraceWriter

__all__ = ("TraceWriter",)
