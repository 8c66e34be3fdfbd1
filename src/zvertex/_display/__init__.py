"""What people see: tables, progress bars and figures."""
