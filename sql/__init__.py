"""DuckDB SQL, a file for each step."""
