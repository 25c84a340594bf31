/* The files and directories that the kernel has open, and what the openers of one inode share. */
#include "server.h"

#include <stdlib.h>

/* Called with the server's lock held. */
static struct open_inode **place_of(struct server *server, uint64_t number)
{
	struct open_inode **place = &server->open_inodes[number % OPEN_INODE_BUCKETS];
	while (*place && (*place)->number != number)
		place = &(*place)->next;
	return place;
}

static unsigned access_of(const struct open_file *file)
{
	return file->flags & O_ACCMODE;
}

static int attach(struct server *server, struct open_file *file, uint64_t number)
{
	pthread_mutex_lock(&server->lock);
	struct open_inode **place = place_of(server, number);
	if (!*place && (*place = mem_zalloc(sizeof(**place)))) {
		(*place)->number = number;
		list_init(&(*place)->files);
	}
	struct open_inode *inode = file->inode = *place;
	if (inode) {
		list_append(&inode->files, &file->link);
		inode->writers += access_of(file) != O_RDONLY;
		inode->mappers += access_of(file) == O_RDWR;
		file->cache_fills = inode->cache_fills;
	}
	pthread_mutex_unlock(&server->lock);
	return inode ? 0 : -ENOMEM;
}

static void detach(struct server *server, struct open_file *file)
{
	struct open_inode *inode = file->inode;
	pthread_mutex_lock(&server->lock);
	list_remove(&file->link);
	inode->writers -= access_of(file) != O_RDONLY;
	inode->mappers -= access_of(file) == O_RDWR;
	if (list_empty(&inode->files)) {
		*place_of(server, inode->number) = inode->next;
		free(inode);
	}
	pthread_mutex_unlock(&server->lock);
}

int open_file_make(struct server *server, uint64_t inode, struct fuse_file_info *info)
{
	struct open_file *file = mem_alloc(sizeof(*file));
	if (!file)
		return -ENOMEM;
	*file = (struct open_file){ .flags = info->flags, .users = 1 };
	/* The kernel truncates by a request of its own, and a new file needs none. */
	int status = fs_open_inode(server->fs, inode, info->flags & ~O_TRUNC, &file->handle);
	if (!status && (status = attach(server, file, inode)))
		fs_release(file->handle);
	if (status) {
		free(file);
		return status;
	}
	info->fh = (uintptr_t)file;
	/* Only a read that gets here can set the access time. */
	info->keep_cache = !(server->generic & MS_STRICTATIME);
	return 0;
}

struct open_file *open_file_of(const struct fuse_file_info *info)
{
	return (struct open_file *)(uintptr_t)info->fh;
}

void open_file_hold(struct open_file *file)
{
	file->users++;
}

void open_file_drop(struct server *server, struct open_file *file)
{
	if (--file->users)
		return;
	detach(server, file);
	fs_release(file->handle);
	free(file);
}

bool may_be_mapped(struct server *server, uint64_t number)
{
	pthread_mutex_lock(&server->lock);
	const struct open_inode *inode = *place_of(server, number);
	bool mapped = inode && inode->mappers;
	pthread_mutex_unlock(&server->lock);
	return mapped;
}

bool tell_writers(struct server *server, uint64_t number, enum inode_news news)
{
	pthread_mutex_lock(&server->lock);
	struct open_inode *inode = *place_of(server, number);
	bool written = inode && inode->writers;
	if (written)
		inode->news |= news;
	pthread_mutex_unlock(&server->lock);
	return written;
}

static void write_back(const struct deferred *job)
{
	drop_pages(job, 0, 0);
}

/* syncfs() would not do: recent kernels skip FUSE's pages there. */
void open_files_write_back(struct server *server)
{
	VEC(uint64_t) mapped = { 0 };
	int failure = 0;
	pthread_mutex_lock(&server->lock);
	for (unsigned bucket = 0; bucket < OPEN_INODE_BUCKETS; bucket++)
		for (struct open_inode *at = server->open_inodes[bucket]; at; at = at->next)
			failure |= at->mappers ? vec_push(&mapped, at->number) : 0;
	pthread_mutex_unlock(&server->lock);
	vec_for_each(inode, &mapped)
		failure |= defer(
			&(struct deferred){ .run = write_back, .server = server, .inode = *inode });
	if (failure)
		log_error("out of memory: the last stores to mapped files may be lost");
	free(mapped.at);
}

void open_files_free(struct server *server)
{
	for (unsigned bucket = 0; bucket < OPEN_INODE_BUCKETS; bucket++) {
		for (struct open_inode *inode; (inode = server->open_inodes[bucket]); free(inode)) {
			server->open_inodes[bucket] = inode->next;
			list_for_each(node, &inode->files)
				free(CONTAINER_OF(node, struct open_file, link));
		}
	}
}
