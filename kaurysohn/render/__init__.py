"""What reports and explanations share: canvas, page, text table, terminal and escaping."""
