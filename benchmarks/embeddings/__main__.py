"""Print the tables of docs/embeddings.md.

python -m benchmarks.embeddings [TABLE ...] --series 100 [--data FOLDER]

The folder holds images.npz and posts.npz (`vectors`, `group`, `coarse`), images_fit.npz and posts_fit.npz
(`vectors` of other items), and tokens.npz (`vectors`, `article`, `boundary`). The tokens are of 30 Wikipedia
articles (CC BY-SA) from Wiki-727K.
"""

from benchmarks.detection.common import print_tables
from benchmarks.embeddings import accuracy, speed, tags

NEED_DATA = {"raw": accuracy.raw_vectors, "tokens": accuracy.tokens, "paper": accuracy.paper_route}
TABLES = NEED_DATA | {"faults": tags.faults, "false-alarms": tags.false_alarms, "speed": speed.speed}


if __name__ == "__main__":
    print_tables(__doc__, TABLES, set(NEED_DATA))
