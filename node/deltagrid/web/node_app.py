"""What a node serves for its own home."""

from contextlib import AbstractContextManager

from fastapi import FastAPI

from ..service.describe import describe
from ..service.node import Node
from .monitoring import monitoring_routes
from .server import serving

__all__ = ["serve_node"]


def serve_node(node: Node) -> AbstractContextManager[None]:
    app = FastAPI(title="deltagrid", docs_url=None, redoc_url=None)
    app.include_router(monitoring_routes(lambda: describe(node)))
    return serving(app, node.config.settings.web.listen)
