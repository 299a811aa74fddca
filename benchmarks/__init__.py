"""Long studies and timings, and the exact answers that the tests share with them."""
