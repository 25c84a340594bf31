/* The record of an inode. */
#include <fivefs/record.h>

static struct timespec time_decode(const struct ondisk_time *time)
{
	return (struct timespec){ (time_t)le_get(time->seconds),
				  (long)(le_get(time->nanoseconds) % SECOND) };
}

static void time_encode(struct ondisk_time *record, struct timespec time)
{
	le_set(record->seconds, (uint64_t)time.tv_sec);
	le_set(record->nanoseconds, (uint64_t)time.tv_nsec);
}

int attr_load(struct meta *meta, uint64_t number, struct attr *attr)
{
	struct item item;
	int error = meta_get(meta, file_key(number, ITEM_INODE, 0), &item);
	if (error)
		return error;
	const struct ondisk_inode *record = (const void *)item.value;
	if (item.bytes != sizeof(*record) || le_get(record->size) > INT64_MAX)
		return record_malformed(&item);
	*attr = (struct attr){
		.size = le_get(record->size),
		.blocks = le_get(record->blocks),
		.device = le_get(record->device),
		.mode = (uint32_t)le_get(record->mode),
		.uid = (uint32_t)le_get(record->uid),
		.gid = (uint32_t)le_get(record->gid),
		.links = (uint32_t)le_get(record->links),
		.flags = (uint32_t)le_get(record->flags),
		.request_blocks = (uint32_t)le_get(record->request_blocks),
		.accessed = time_decode(&record->accessed),
		.modified = time_decode(&record->modified),
		.changed = time_decode(&record->changed),
		.born = time_decode(&record->born),
	};
	return 0;
}

void attr_store(struct txn *txn, uint64_t number, const struct attr *attr)
{
	struct ondisk_inode record;
	le_set(record.size, attr->size);
	le_set(record.blocks, attr->blocks);
	le_set(record.device, attr->device);
	le_set(record.mode, attr->mode);
	le_set(record.uid, attr->uid);
	le_set(record.gid, attr->gid);
	le_set(record.links, attr->links);
	le_set(record.flags, attr->flags);
	le_set(record.request_blocks, attr->request_blocks);
	time_encode(&record.accessed, attr->accessed);
	time_encode(&record.modified, attr->modified);
	time_encode(&record.changed, attr->changed);
	time_encode(&record.born, attr->born);
	txn_put(txn, file_key(number, ITEM_INODE, 0), &record, sizeof(record));
}
