"""Frames on a link that fills them with zeros, or drops short ones: one whose `min_frame` is above 0.

Every frame ends in a byte of its check. If that byte is 00 it is sent as FF, much as UDP does with its
checksum. Then no frame ends in a zero, so all trailing zeros are padding, and no length need be sent.
"""

from dataclasses import replace

from sparsecmd.common.protocol.events import Frame, LinkSpec
from sparsecmd.common.renamed import formerly


@formerly(link="path")
def pad(frame: Frame, link: LinkSpec) -> Frame:
    """The frame as it is sent: long enough, and not ending in a zero."""
    if not link.min_frame:
        return frame
    data = frame.data if frame.data[-1] else frame.data[:-1] + b"\xff"
    return replace(frame, data=data.ljust(link.min_frame, b"\0"))


@formerly(link="path")
def readings(data: bytes, link: LinkSpec) -> list[bytes]:
    """What the frame may have been before `pad`. Its check tells which."""
    if not link.min_frame:
        return [data]
    bare = data.rstrip(b"\0")
    return [bare, bare[:-1] + b"\0"] if bare.endswith(b"\xff") else [bare]
