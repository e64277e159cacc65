"""The classes of sound that fusion tells apart, and the usual names of what is in each."""

import re

_MEMBERS = {
    "voice": "voice voices speech speaker speakers talk talker talkers talking singing singer "
    "vocal vocals baby",
    "bowed": "bowed violin violins viola cello contrabass double erhu fiddle",
    "plucked": "plucked pizz pizzicato guitar guitars bass banjo ukulele mandolin harp guzheng "
    "pipa sitar lute harpsichord",
    "piano": "piano keyboard",
    "woodwind": "woodwind flute piccolo recorder clarinet oboe bassoon saxophone sax bagpipe",
    "brass": "brass trumpet trombone tuba horn cornet",
    "free_reed": "reed accordion harmonium harmonica concertina",
    "drums": "drums drum drumkit congas bongos snare tabla timpani percussion shaker",
    "mallets": "mallets marimba xylophone vibraphone glockenspiel kalimba steel",
    "animal": "animal dog cat bird rooster",
    "other": "other jaw organ tool chainsaw engine helicopter hammer chopping typing fireworks "
    "printer snoring sneeze door knock glass keys paper bell clock footsteps rail hitting",
    "background": "background noise ambience rain sea wind water fire appliance",
}
SOUND_CLASSES = tuple(_MEMBERS)
_CLASS_OF_WORD = {word: name for name, words in _MEMBERS.items() for word in words.split()}
_OVERRULING = ("pizz", "pizzicato")  # a plucked double bass is not bowed


def sound_class(name: str) -> str | None:
    """The class of a name such as `acoustic_guitar`, by the first word in it that has one."""
    words = sorted(re.findall("[a-z]+", name.lower()), key=lambda word: word not in _OVERRULING)
    return next((_CLASS_OF_WORD[word] for word in words if word in _CLASS_OF_WORD), None)
