package s3

import (
	"context"
	"errors"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/origin"
)

// nullVersion is the id of an object that was written while its bucket kept no versions.
const nullVersion = "null"

// addVersions fills in the version ids of a page, which a listing of objects does not have.
// An entry that has been overwritten since it was listed gets none.
func (b *Bucket) addVersions(ctx context.Context, prefix, after *string, entries []origin.Entry) error {
	byKey := make(map[string]*origin.Entry, len(entries))
	for i := range entries {
		byKey[entries[i].Key] = &entries[i]
	}
	input := &sdk.ListObjectVersionsInput{Bucket: &b.address.Bucket, Prefix: prefix, KeyMarker: after, EncodingType: types.EncodingTypeUrl}
	for range origin.MaxRequests {
		var out *sdk.ListObjectVersionsOutput
		err := b.send(ctx, func(client *sdk.Client, region option) (err error) {
			out, err = client.ListObjectVersions(ctx, input, region)
			return err
		})
		if errors.Is(err, cmn.ErrUnsupported) || errors.Is(err, cmn.ErrForbidden) {
			return nil // it takes a right of its own, and not every store has it
		}
		if err != nil {
			return err
		}
		for _, version := range out.Versions {
			key, err := b.keyOf(out.EncodingType, version.Key)
			if err != nil {
				return err
			}
			entry, id := byKey[key], aws.ToString(version.VersionId)
			if entry != nil && aws.ToBool(version.IsLatest) && id != nullVersion && strings.Trim(aws.ToString(version.ETag), `"`) == entry.Checksum {
				entry.Version = id
			}
		}
		// A key's latest version comes first, so the page is covered once its last key is reached.
		next, err := b.keyOf(out.EncodingType, out.NextKeyMarker)
		if err != nil || !aws.ToBool(out.IsTruncated) || next == "" || next >= entries[len(entries)-1].Key {
			return nil //nolint:nilerr // some stores leave the marker unencoded; the versions so far stand
		}
		input.KeyMarker = aws.String(b.address.Prefix + next)
	}
	return origin.EndlessListing()
}
