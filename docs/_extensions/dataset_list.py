"""The directive ``dataset-list``: a table of the datasets, from their own descriptions."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import astro_xi as ax


class DatasetList(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        rows = [("Name", "What it is", "Cite", "Licence")]
        for x in map(ax.datasets.describe, ax.datasets.available()):
            licence = f"`{x.license} <{x.url}>`__" if x.url else x.license
            rows.append((f"``{x.name}``", x.description, x.citation, licence))
        table = "".join("   * - " + "\n     - ".join(row) + "\n" for row in rows)
        return self.parse_text_to_nodes(f".. list-table::\n   :header-rows: 1\n\n{table}")


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("dataset-list", DatasetList)
    return {"parallel_read_safe": True}
