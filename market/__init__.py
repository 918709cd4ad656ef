"""Private: products, auctions, slot scheduling, scoring and settlement."""
