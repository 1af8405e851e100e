"""Tables and their notes, as text, HTML, LaTeX and Markdown."""
