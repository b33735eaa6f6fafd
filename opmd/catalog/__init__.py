"""Star catalogues: the file format, the cone search, and building deeper ones."""

from opmd.catalog.file import Catalog, CatalogError

__all__ = ["Catalog", "CatalogError"]
