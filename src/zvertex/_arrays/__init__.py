"""Users' arrays as flat columns, and the table of the quantities that they may hold."""
