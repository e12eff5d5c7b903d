"""Statistical studies that take minutes. The tests run small seeded versions of them."""
