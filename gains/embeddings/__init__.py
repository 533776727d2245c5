"""The LPV embeddings, one for each gain design."""

from gains.designs import Design
from gains.embeddings.base import Embedding
from gains.embeddings.paper import PaperEmbedding
from gains.embeddings.robust import RobustEmbedding

__all__ = ["EMBEDDINGS", "Embedding"]

EMBEDDINGS: dict[Design, type[Embedding]] = {"robust": RobustEmbedding, "paper": PaperEmbedding}
