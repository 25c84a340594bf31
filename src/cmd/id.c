/* fivefs_id: tells udev that a device is a member of an array, which libblkid cannot. */
#include <fivefs/disk.h>

#include <blkid.h>
#include <stdio.h>
#include <stdlib.h>
#include <uuid/uuid.h>

static void print_properties(const struct identity *identity)
{
	char array[UUID_STR_LEN], member[UUID_STR_LEN], name[4 * LABEL_NAME_BYTES + 8];
	uuid_unparse_lower(identity->array_uuid, array);
	uuid_unparse_lower(identity->member_uuid, member);
	printf("ID_FS_TYPE=fivefs\nID_FS_USAGE=filesystem\nID_FS_VERSION=%d\n", FORMAT_VERSION);
	printf("ID_FS_UUID=%s\nID_FS_UUID_ENC=%s\n", array, array);
	printf("ID_FS_UUID_SUB=%s\nID_FS_UUID_SUB_ENC=%s\n", member, member);
	if (!identity->name[0])
		return;
	if (!blkid_safe_string(identity->name, name, sizeof(name)))
		printf("ID_FS_LABEL=%s\n", name);
	if (!blkid_encode_string(identity->name, name, sizeof(name)))
		printf("ID_FS_LABEL_ENC=%s\n", name);
}

int main(int argc, char **argv)
{
	if (argc == 2 && !strcmp(argv[1], "--version"))
		return puts("fivefs_id " FIVEFS_VERSION) < 0;
	if (argc != 2 || argv[1][0] == '-') {
		bool asked = argc == 2 && !strcmp(argv[1], "--help");
		fputs("usage: fivefs_id DEVICE\n\nPrints udev's properties for a member of an "
		      "array.\n",
		      asked ? stdout : stderr);
		return asked ? EXIT_SUCCESS : EXIT_FAILURE;
	}
	struct identity identity;
	struct error error;
	if (path_identify(argv[1], &identity, &error)) {
		error_print(&error);
		return EXIT_FAILURE;
	}
	print_properties(&identity);
	return EXIT_SUCCESS;
}
