"""The tables and figures of Sallum, Pereira, Alves and Santos (2020), made again."""
