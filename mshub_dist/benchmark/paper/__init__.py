"""The experiment of Escudero and Monge (2021): its runs, its Tables 3, 4 and A1, and its box plot."""
