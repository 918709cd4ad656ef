"""Private: `robust`. A pool of offices sells reserve that is safe for any signal."""
