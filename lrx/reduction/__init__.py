"""Model reduction: offline training over parameters, and online evaluation."""
