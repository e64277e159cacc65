"""The only code that opens sound and video files."""

from seesep.media.audio import Audio
from seesep.media.box import Box
from seesep.media.copying import copy_video
from seesep.media.reading import Recording, open_recording, read_audio
from seesep.media.sound_files import write_wav
from seesep.media.track import Track
from seesep.media.video import Collage, Frame, Video
from seesep.media.video_file import open_video
from seesep.media.writing import write_video

__all__ = [
    "Audio",
    "Box",
    "Collage",
    "Frame",
    "Recording",
    "Track",
    "Video",
    "copy_video",
    "open_recording",
    "open_video",
    "read_audio",
    "write_video",
    "write_wav",
]
