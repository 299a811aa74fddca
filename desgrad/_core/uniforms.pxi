# The twin of `sequence` in _random/uniforms.py: Philox4x64-10 (Salmon et al. 2011), as in NumPy.

from libc.stdint cimport int64_t, uint64_t

cdef extern from *:
    """
    static inline uint64_t high_word(uint64_t a, uint64_t b) {
    #ifdef __SIZEOF_INT128__
        return (uint64_t)(((unsigned __int128)a * b) >> 64);
    #else
        const uint64_t low = 0xFFFFFFFF;
        uint64_t middle = (a >> 32) * (b & low) + ((a & low) * (b & low) >> 32);
        uint64_t other = (a & low) * (b >> 32) + (middle & low);
        return (a >> 32) * (b >> 32) + (middle >> 32) + (other >> 32);
    #endif
    }
    """
    uint64_t high_word(uint64_t a, uint64_t b)


@cython.final
cdef class Sequence:
    cdef uint64_t key0, key1, replication, block, counter
    cdef int left  # in this block
    cdef uint64_t words[4]
    cdef object name, tally

    def __call__(self):
        return self.next()

    cdef double next(self) except -1:
        if not self.left:
            size = 16 << 2 * <int>min(self.block, 3ULL)
            self.tally[self.name] += size
            self.block, self.counter, self.left = self.block + 1, 0, size
        if not self.left & 3:
            self.counter += 1
            self.encrypt()
        self.left -= 1
        return max(<int64_t>(self.words[3 - (self.left & 3)] >> 11) * 2.0**-53, 2.0**-54)

    cdef void encrypt(self) noexcept:
        cdef uint64_t first = 0xD2E7470EE14C6C93ULL, second = 0xCA5A826395121157ULL
        cdef uint64_t a = self.counter, b = self.block - 1, c = self.replication, d = 0
        cdef uint64_t key0 = self.key0, key1 = self.key1
        for _ in range(10):
            a, b, c, d = (
                high_word(second, c) ^ b ^ key0,
                second * c,
                high_word(first, a) ^ d ^ key1,
                first * a,
            )
            key0 += 0x9E3779B97F4A7C15ULL
            key1 += 0xBB67AE8584CAA73BULL
        self.words[0], self.words[1], self.words[2], self.words[3] = a, b, c, d


def sequence(key, replication, name, tally):
    cdef Sequence made = Sequence.__new__(Sequence)
    made.key0, made.key1 = key
    made.replication, made.name, made.tally = replication, name, tally
    return made
