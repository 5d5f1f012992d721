"""The form of a cost table, a distance table or an edge list, decided alike for frames and for files."""
