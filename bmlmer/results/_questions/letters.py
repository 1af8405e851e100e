"""A compact letter display (Piepho 2004), where means share a letter just if they are alike."""

from itertools import count, product
from string import ascii_lowercase

import numpy as np

from ..._numerics.arrays import Floats, Mask


def letters_of(differ: Mask, means: Floats) -> list[str]:
    """All start with one letter, and each pair that differs splits the letters that it shares."""
    groups = {frozenset(range(len(means)))}
    for pair in np.argwhere(np.triu(differ, 1)).tolist():
        split = {group - {x} for group in groups if group >= set(pair) for x in pair}
        groups = {group for group in groups if not group >= set(pair)}
        groups |= {new for new in split if not any(new < other for other in groups | split)}
    # The highest mean has an a.
    ordered = sorted(groups, key=lambda group: sorted(-means[list(group)]))
    names = ("".join(x) for length in count(1) for x in product(ascii_lowercase, repeat=length))
    named, gap = list(zip(names, ordered, strict=False)), " " * (len(ordered) > 26)
    return [gap.join(name for name, group in named if k in group) for k in range(len(means))]
