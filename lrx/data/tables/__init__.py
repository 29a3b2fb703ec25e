"""Files of rows and cells: text tables and workbooks."""
