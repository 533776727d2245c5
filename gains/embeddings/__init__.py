"""The LPV embeddings, one for each gain design."""

from typing import Literal

from gains.embeddings.base import Embedding
from gains.embeddings.paper import PaperEmbedding
from gains.embeddings.robust import RobustEmbedding

__all__ = ["DEFAULT_DESIGN", "EMBEDDINGS", "Design", "Embedding"]

Design = Literal["robust", "paper"]
DEFAULT_DESIGN: Design = "robust"
EMBEDDINGS: dict[Design, type[Embedding]] = {"robust": RobustEmbedding, "paper": PaperEmbedding}
