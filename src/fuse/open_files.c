/* The files and directories that the kernel has open. */
#include "server.h"

#include <stdlib.h>

int open_file_make(struct server *server, uint64_t inode, struct fuse_file_info *info)
{
	struct open_file *file = mem_alloc(sizeof(*file));
	if (!file)
		return -ENOMEM;
	*file = (struct open_file){ .inode = inode, .flags = info->flags, .users = 1 };
	/* The kernel truncates by a request of its own, and a new file needs none. */
	int status = fs_open_inode(server->fs, inode, info->flags & ~O_TRUNC, &file->handle);
	if (status) {
		free(file);
		return status;
	}
	pthread_mutex_lock(&server->lock);
	list_append(&server->files, &file->link);
	pthread_mutex_unlock(&server->lock);
	info->fh = (uintptr_t)file;
	/* Only a read that gets here can set the access time. */
	info->keep_cache = !(server->flags & MOUNT_STRICTATIME);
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
	pthread_mutex_lock(&server->lock);
	list_remove(&file->link);
	pthread_mutex_unlock(&server->lock);
	fs_release(file->handle);
	free(file);
}

/*
 * The kernel writes a dirty page, and waits for it, before it drops it. syncfs() would not do:
 * recent kernels skip FUSE's pages there.
 */
void open_files_write_back(struct server *server)
{
	struct list waiting;
	list_init(&waiting);
	pthread_mutex_lock(&server->lock);
	list_for_each(node, &server->files) {
		if ((CONTAINER_OF(node, struct open_file, link)->flags & O_ACCMODE) != O_RDWR)
			continue;
		list_remove(node);
		list_append(&waiting, node);
	}
	while (!list_empty(&waiting)) {
		struct open_file *file = CONTAINER_OF(waiting.next, struct open_file, link);
		uint64_t inode = file->inode;
		list_remove(&file->link);
		list_append(&server->files, &file->link);
		pthread_mutex_unlock(&server->lock);
		kernel_invalidate(server, inode, 0, 0);
		pthread_mutex_lock(&server->lock);
	}
	pthread_mutex_unlock(&server->lock);
}

void open_files_free(struct server *server)
{
	list_for_each(node, &server->files)
		free(CONTAINER_OF(node, struct open_file, link));
	list_init(&server->files);
}
