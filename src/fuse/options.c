/* Mount options: those of mount(8), ours, and the array's settings. */
#include <fivefs/daemon.h>

#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const struct {
	const char *name;
	unsigned set, clear;
} switches[] = {
	{ "ro", MOUNT_READ_ONLY | MOUNT_NO_FORMAT, 0 },
	{ "rw", MOUNT_NO_FORMAT, MOUNT_READ_ONLY },
	{ "degraded", MOUNT_DEGRADED | MOUNT_NO_FORMAT, 0 },
	{ "nosuid", MOUNT_NOSUID, 0 },
	{ "suid", 0, MOUNT_NOSUID },
	{ "nodev", MOUNT_NODEV, 0 },
	{ "dev", 0, MOUNT_NODEV },
	{ "noexec", MOUNT_NOEXEC, 0 },
	{ "exec", 0, MOUNT_NOEXEC },
	{ "sync", MOUNT_SYNC, 0 },
	{ "async", 0, MOUNT_SYNC },
	{ "dirsync", MOUNT_DIRSYNC, 0 },
	{ "noatime", MOUNT_NOATIME, MOUNT_STRICTATIME },
	{ "atime", 0, MOUNT_NOATIME },
	{ "relatime", 0, MOUNT_NOATIME | MOUNT_STRICTATIME },
	{ "strictatime", MOUNT_STRICTATIME, MOUNT_NOATIME },
	{ "nostrictatime", 0, MOUNT_STRICTATIME },
	{ "allow_other", MOUNT_ALLOW_OTHER, 0 },
	{ "noblkdev", MOUNT_NO_BLKDEV, 0 },
	{ "cache_new", MOUNT_CACHE_NEW, 0 },
	{ "debug", MOUNT_DEBUG, 0 },
};

/* These are for mount(8) or systemd, or ask for what is always so. */
static const char *const without_effect[] = {
	"defaults",   "auto",	    "noauto",
	"nofail",     "_netdev",    "user",
	"nouser",     "users",	    "owner",
	"group",      "comment",    "acl",
	"user_xattr", "norelatime", "diratime",
	"nodiratime", "lazytime",   "nolazytime",
	"silent",     "loud",	    "default_permissions",
};

static const char *const security_contexts[] = { "context", "fscontext", "defcontext",
						 "rootcontext" };

static bool is_one_of(const char *name, const char *const *names, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (!strcasecmp(name, names[i]))
			return true;
	return false;
}

static int add_context(struct mount_options *options, const char *name, const char *value,
		       struct error *error)
{
	size_t used = strlen(options->contexts), room = sizeof(options->contexts) - used;
	if ((size_t)snprintf(options->contexts + used, room, ",%s=%s", name, value) >= room)
		return fail(error, -EINVAL, "option %s is too long", name);
	return 0;
}

/* The source of a mount with a block device is that device, so a name rules one out. */
static int set_source(struct mount_options *options, const char *name, struct error *error)
{
	if (!*name || strlen(name) >= sizeof(options->source) || strpbrk(name, ",\\"))
		return fail(error, -EINVAL,
			    "fsname takes 1 to %zu bytes, with no comma or backslash",
			    sizeof(options->source) - 1);
	snprintf(options->source, sizeof(options->source), "%s", name);
	options->flags |= MOUNT_NO_BLKDEV;
	return 0;
}

static int parse_option(struct mount_options *options, char *name, struct error *error)
{
	char *value = strchr(name, '=');
	if (value)
		*value++ = '\0';
	for (size_t i = 0; i < COUNT_OF(switches); i++) {
		if (strcasecmp(name, switches[i].name) != 0)
			continue;
		if (value)
			return fail(error, -EINVAL, "option %s takes no value", name);
		options->flags = (options->flags & ~switches[i].clear) | switches[i].set;
		return 0;
	}
	if (is_one_of(name, without_effect, COUNT_OF(without_effect)) ||
	    !strncasecmp(name, "x-", 2))
		return 0;
	if (value && !strcasecmp(name, "fsname"))
		return set_source(options, value, error);
	if (value && is_one_of(name, security_contexts, COUNT_OF(security_contexts)))
		return add_context(options, name, value, error);
	if (!value && (!strcasecmp(name, "discard") || !strcasecmp(name, "nodiscard")))
		return settings_set(&options->settings, SCOPE_ARRAY, "discard",
				    strcasecmp(name, "discard") ? "off" : "on", error);
	if (setting_find(name, SCOPE_ARRAY) >= 0)
		return settings_set(&options->settings, SCOPE_ARRAY, name, value ? value : "",
				    error);
	if (options->sloppy)
		return 0;
	return fail(error, -EINVAL, "unknown option '%s'\n`fivefs --help` lists the options", name);
}

/* A comma within double quotes belongs to the value, as in an SELinux context. */
static size_t option_length(const char *text)
{
	size_t length = 0;
	for (bool quoted = false; text[length] && (quoted || text[length] != ','); length++)
		quoted ^= text[length] == '"';
	return length;
}

int mount_options_parse(struct mount_options *options, const char *text, struct error *error)
{
	char *copy = mem_strdup(text);
	if (!copy)
		return fail(error, -ENOMEM, "out of memory");
	int status = 0;
	for (char *option = copy, *next; *option && !status; option = next) {
		next = option + option_length(option);
		if (*next)
			*next++ = '\0';
		if (*option)
			status = parse_option(options, option, error);
	}
	free(copy);
	return status;
}
