"""The suffixes by which files in a folder are taken for videos or sounds."""

_VIDEOS = "3gp avi flv m2ts m4v mkv mov mp4 mpeg mpg mts mxf ogv ts webm wmv"
_OTHERS = "aac ac3 aif aiff amr ape caf dts dv flac m4a mka mp3 oga ogg opus vob w64 wav wma wv"
VIDEO_SUFFIXES = frozenset(f".{suffix}" for suffix in _VIDEOS.split())
MEDIA_SUFFIXES = VIDEO_SUFFIXES | {f".{suffix}" for suffix in _OTHERS.split()}
