"""The LPV embeddings, one for each gain design."""

from gains.design.choices import Design
from gains.design.embeddings.base import Embedding
from gains.design.embeddings.paper import PaperEmbedding
from gains.design.embeddings.robust import RobustEmbedding

__all__ = ["EMBEDDINGS", "Embedding"]

EMBEDDINGS: dict[Design, type[Embedding]] = {"robust": RobustEmbedding, "paper": PaperEmbedding}
