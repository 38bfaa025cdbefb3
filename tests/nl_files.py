"""An NL file with every segment that we read, and a way to write such a file as binary."""

import struct

# Maximise  -(d - 1)^2 - y^2 / 2 + 3 y + 4,  with  d = x + 2 y,  subject to
#     x + y + z + 1 <= 4,   -1 <= x - y <= 0.25,   2 z = 1,   a row with no limit.
SHOP = """g3 1 1 0\t# problem shop
 3 4 1 1 1\t# vars, constraints, objectives, ranges, eqns
 0 1
 0 0
 0 2 0
 0 0 0 1
 0 0 0 0 0
 7 1
 0 0
 0 0 1 0 0
S0 1 priority
0 7
V3 1 0
0 1
o2
n2
v1
C0\t# wood
n1
C1
n0
C2
o2
s2
v2
C3
n0
O0 1
o54
3
o16
o5
o1
v3
n1
n2
o3
o77
v1
l-2
n4
d1
0 0.5
x2
0 0.25
1 1
r
1 4
0 -1 0.25
4 1
3
b
3
0 0 4
2 0
k2
3
5
J0 3
0 1
1 1
2 1
J1 2
0 1
1 -1
J2 1
2 0
J3 1
0 1
G0 1
1 3
"""
# With x = y - 1, the objective's slope is 15 - 19 y.
SHOP_X = [-4 / 19, 15 / 19, 0.5]
SHOP_OBJECTIVE = 225 / 38
_HEADS = {"C": "i", "O": "ii", "V": "iii", "J": "ii", "G": "ii", "o": "i", "v": "i", "n": "d"}
_HEADS |= {"s": "h", "l": "i", "d": "i", "x": "i", "k": "i", "r": "", "b": "", "S": "ii"}
_LINES = {"o": "i", "k": "i", "S": "ii"}


def as_binary(text, order="<"):
    lines = [line.partition("#")[0] for line in text.splitlines()]
    lines[5] = f" 0 0 {1 if order == '<' else 2} 1"
    parts = ["\n".join(["b" + lines[0][1:], *lines[1:10], ""]).encode()]

    def packed(codes, words):
        numbers = (float(w) if c == "d" else int(w) for c, w in zip(codes, words, strict=False))
        return struct.pack(order + codes, *numbers)

    for line in lines[10:]:
        if line[0].isalpha():
            letter, words = line[0], line[1:].split()
            parts += [letter.encode(), packed(_HEADS[letter], words)]
            if letter == "S":
                parts += [packed("i", [len(words[2])]), words[2].encode()]
        elif letter in "rb":
            kind, *limits = line.split()
            parts += [kind.encode(), packed("d" * len(limits), limits)]
        else:
            parts.append(packed(_LINES.get(letter, "id"), line.split()))
    return b"".join(parts)
