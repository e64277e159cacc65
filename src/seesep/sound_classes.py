"""The classes of sound that fusion tells apart, and the usual names of what is in each."""

import re

_MEMBERS = {
    "voice": "voice speech speaker talk talker talking singing singer vocal baby",
    "bowed": "bowed violin viola cello violoncello contrabass doublebass erhu fiddle",
    "plucked": "plucked pizz pizzicato guitar bass banjo ukulele mandolin harp guzheng "
    "pipa sitar lute harpsichord",
    "piano": "piano keyboard",
    "woodwind": "woodwind flute piccolo recorder clarinet oboe bassoon saxophone sax bagpipe "
    "englishhorn doublereed windinstrument",
    "brass": "brass trumpet trombone tuba horn cornet",
    "free_reed": "freereed accordion harmonium harmonica concertina",
    "drums": "drums drum drumkit congas bongos snare tabla timpani percussion shaker",
    "mallets": "mallets marimba xylophone vibraphone glockenspiel kalimba steelpan steeldrum",
    "animal": "animal dog cat bird rooster",
    "other": "other jawharp organ tool chainsaw engine helicopter hammer chopping typing fireworks "
    "printer snoring sneeze door knock glass coins paper bell clock footsteps rail train hitting",
    "background": "background noise ambience rain sea wind water fire appliance",
}
SOUND_CLASSES = tuple(_MEMBERS)
_CLASS_OF_WORD = {word: name for name, words in _MEMBERS.items() for word in words.split()}


def sound_class(name: str) -> str | None:
    """The class of a name such as `bass_clarinet`, by its last known word or pair of words."""
    words = re.findall("[a-z]+", name.lower())
    for last in reversed(range(len(words))):
        for term in ("".join(words[max(last - 1, 0) : last + 1]), words[last]):
            if found := _CLASS_OF_WORD.get(term) or _CLASS_OF_WORD.get(term.removesuffix("s")):
                return found
    return None
