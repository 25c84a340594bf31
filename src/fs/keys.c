/* Where names and checksums are kept in the store. The checker needs these too. */
#include <fivefs/fs.h>

/*
 * A small file's checksums lie beside its inode, so that one node serves it. Those of a large one
 * lie apart, so that listing a directory of large files does not take a node for each.
 */
struct key checksums_key(uint64_t inode, uint64_t chunk)
{
	return chunk < NEAR_CHUNKS ? file_key(inode, ITEM_CHECKSUMS, chunk)
				   : key_of(SPACE_CHECKSUMS, inode, chunk);
}

uint64_t name_slot(const uint8_t secret[16], const char *name, size_t bytes)
{
	return keyed_hash(secret, name, bytes) / SLOTS_PER_HASH * SLOTS_PER_HASH;
}
