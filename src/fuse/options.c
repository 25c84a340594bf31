/* Mount options: those of mount(8), ours, and the array's settings. */
#include <fivefs/daemon.h>

#include <libmount.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const struct {
	const char *name;
	unsigned flags;
} switches[] = {
	{ "degraded", MOUNT_DEGRADED | MOUNT_NO_FORMAT },
	{ "allow_other", MOUNT_ALLOW_OTHER },
	{ "noblkdev", MOUNT_NO_BLKDEV },
	{ "cache_new", MOUNT_CACHE_NEW },
	{ "debug", MOUNT_DEBUG },
};

/* These ask for what is always so, or come back from the mount table in a remount. */
static const char *const without_effect[] = {
	"defaults", "comment",	"acl",	   "user_xattr", "default_permissions",
	"user_id",  "group_id", "blksize", "seclabel",	 "mand",
};

enum {
	ATIME_RULES = MS_NOATIME | MS_RELATIME | MS_STRICTATIME,
	/* The rest are operations of mount(8) itself, such as bind, and no options of a mount. */
	GENERIC_FLAGS = ATIME_RULES | MS_RDONLY | MS_NOSUID | MS_NODEV | MS_NOEXEC |
			MS_SYNCHRONOUS | MS_DIRSYNC | MS_NODIRATIME | MS_NOSYMFOLLOW | MS_LAZYTIME |
			MS_I_VERSION | MS_MANDLOCK | MS_SILENT | MS_REMOUNT,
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

static const struct libmnt_optmap *find_generic(const char *name)
{
	const struct libmnt_optmap *option = mnt_get_builtin_optmap(MNT_LINUX_MAP);
	while (option->name &&
	       (strcasecmp(option->name, name) != 0 || (option->id & ~GENERIC_FLAGS)))
		option++;
	return option->name ? option : NULL;
}

/* Of the rules for access times the last one holds, and taking one back leaves the default. */
static void set_generic(struct mount_options *options, const struct libmnt_optmap *option)
{
	unsigned long flag = option->id;
	if (flag == MS_RDONLY)
		options->flags |= MOUNT_NO_FORMAT;
	if (option->mask & MNT_INVERT)
		options->generic &= ~flag;
	else
		options->generic =
			(options->generic & ~(flag & ATIME_RULES ? ATIME_RULES : 0)) | flag;
	if ((flag & ATIME_RULES) && !(options->generic & ATIME_RULES))
		options->generic |= MS_RELATIME;
}

/* Such as nofail, user=NAME and x-systemd.after=UNIT, which are for mount(8) or for others. */
static bool is_for_user_space(const char *name)
{
	/* The rest, such as offset, ask mount(8) for a device, and must not go unheeded. */
	const int harmless = MNT_MS_NOAUTO | MNT_MS_USER | MNT_MS_USERS | MNT_MS_OWNER |
			     MNT_MS_GROUP | MNT_MS_NETDEV | MNT_MS_NOFAIL | MNT_MS_HELPER |
			     MNT_MS_UHELPER | MNT_MS_XCOMMENT | MNT_MS_XFSTABCOMM;
	const struct libmnt_optmap *option = mnt_get_builtin_optmap(MNT_USERSPACE_MAP);
	for (; option->name; option++) {
		size_t length = strcspn(option->name, "[=");
		if ((option->id & harmless) && !strncasecmp(option->name, name, length) &&
		    (!name[length] || (option->mask & MNT_PREFIX)))
			return true;
	}
	return false;
}

static int parse_option(struct mount_options *options, char *name, struct error *error)
{
	char *value = strchr(name, '=');
	if (value)
		*value++ = '\0';
	if (is_one_of(name, without_effect, COUNT_OF(without_effect)) || is_for_user_space(name))
		return 0;
	/* A read-only mount replays the journal in memory alone, which is all that this asks for.
	 */
	bool is_norecovery = !strcasecmp(name, "norecovery");
	const struct libmnt_optmap *generic = find_generic(is_norecovery ? "ro" : name);
	unsigned flags = 0;
	for (size_t i = 0; i < COUNT_OF(switches); i++)
		flags |= strcasecmp(name, switches[i].name) ? 0 : switches[i].flags;
	if (generic || flags) {
		if (value)
			return fail(error, -EINVAL, "option %s takes no value", name);
		if (generic)
			set_generic(options, generic);
		options->flags |= flags;
		return 0;
	}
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

char *mount_option_next(char **text)
{
	char *option = *text + strspn(*text, ","), *end = option;
	for (bool quoted = false; *end && (quoted || *end != ','); end++)
		quoted ^= *end == '"';
	*text = end + (*end != 0);
	*end = 0;
	return *option ? option : NULL;
}

int mount_options_parse(struct mount_options *options, const char *text, struct error *error)
{
	char *copy = mem_strdup(text);
	if (!copy)
		return fail(error, -ENOMEM, "out of memory");
	int status = 0;
	for (char *rest = copy, *option; !status && (option = mount_option_next(&rest));)
		status = parse_option(options, option, error);
	free(copy);
	return status;
}
