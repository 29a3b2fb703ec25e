"""What travels in a record, and how fast. docs/waves.md gives the method.

    rows ─ record ─▶ Record ─ gather ─▶ Gather ─ scan ─▶ candidates ─ select ─▶ waves ─ fit ─▶ Expansion

The waves are measured first, by how well the lines of a gather agree along a path. The fit then gives them shapes.
"""
