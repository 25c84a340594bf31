/* Checksums, hashes and seeded dice. */
#include <fivefs/base.h>

#include <isa-l/crc.h>

uint32_t checksum(uint32_t so_far, const void *data, size_t bytes)
{
	unsigned char *next = (unsigned char *)data;
	uint32_t state = ~so_far;
	for (size_t step; bytes; next += step, bytes -= step) {
		step = min_u64(bytes, GIB);
		state = crc32_iscsi(next, (int)step, state);
	}
	return ~state;
}

static uint64_t little_endian(const uint8_t *bytes, size_t count)
{
	uint64_t word = 0;
	while (count--)
		word = word << 8 | bytes[count];
	return word;
}

static uint64_t rotate(uint64_t word, unsigned bits)
{
	return word << bits | word >> (64 - bits);
}

static void sip_rounds(uint64_t v[4], unsigned rounds)
{
	while (rounds--) {
		v[0] += v[1];
		v[2] += v[3];
		v[1] = rotate(v[1], 13) ^ v[0];
		v[3] = rotate(v[3], 16) ^ v[2];
		v[0] = rotate(v[0], 32) + v[3];
		v[2] += v[1];
		v[1] = rotate(v[1], 17) ^ v[2];
		v[3] = rotate(v[3], 21) ^ v[0];
		v[2] = rotate(v[2], 32);
	}
}

static void sip_absorb(uint64_t v[4], uint64_t word)
{
	v[3] ^= word;
	sip_rounds(v, 2);
	v[0] ^= word;
}

uint64_t keyed_hash(const uint8_t secret[16], const void *data, size_t bytes)
{
	uint64_t low = little_endian(secret, 8), high = little_endian(secret + 8, 8);
	uint64_t v[4] = { low ^ 0x736f6d6570736575, high ^ 0x646f72616e646f6d,
			  low ^ 0x6c7967656e657261, high ^ 0x7465646279746573 };
	const uint8_t *next = data;
	for (size_t words = bytes / 8; words; words--, next += 8)
		sip_absorb(v, little_endian(next, 8));
	sip_absorb(v, little_endian(next, bytes % 8) | (uint64_t)bytes << 56);
	v[2] ^= 0xff;
	sip_rounds(v, 4);
	return v[0] ^ v[1] ^ v[2] ^ v[3];
}

uint64_t scramble(uint64_t value)
{
	value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
	value = (value ^ value >> 27) * 0x94d049bb133111eb;
	return value ^ value >> 31;
}

uint64_t dice_roll(struct dice *dice)
{
	return scramble(dice->state += 0x9e3779b97f4a7c15);
}

uint64_t dice_below(struct dice *dice, uint64_t bound)
{
	return bound ? dice_roll(dice) % bound : 0;
}

double dice_fraction(struct dice *dice)
{
	return (double)(dice_roll(dice) >> 11) * 0x1p-53;
}
