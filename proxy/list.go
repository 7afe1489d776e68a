package proxy

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/cluster"
	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/calls"
	"github.com/dfc-cache/dfc/internal/httpx"
	"github.com/dfc-cache/dfc/internal/state"
	"github.com/dfc-cache/dfc/internal/wire"
)

const (
	defaultPageSize = 1000
	maxPageSize     = 10_000
	maxTimeFormat   = 128
	// maxListTries bounds how often a page is listed again because the placement changed meanwhile.
	maxListTries = 5
)

// listProps says which fields of the entries to fill.
type listProps struct {
	size, checksum, atime, ctime, isCached, bucket, version, targetURL bool
	layout                                                             string
}

func parseListProps(request api.ListRequest) listProps {
	props := listProps{layout: timeLayout(request.TimeFormat)}
	fields := map[string]*bool{
		"size": &props.size, "checksum": &props.checksum, "atime": &props.atime, "ctime": &props.ctime,
		"iscached": &props.isCached, "bucket": &props.bucket, "version": &props.version, "targeturl": &props.targetURL,
	}
	for name := range strings.SplitSeq(strings.ToLower(request.Props), ",") {
		if field := fields[strings.TrimSpace(name)]; field != nil {
			*field = true
		}
	}
	return props
}

func timeLayout(format string) string {
	named := map[string]string{
		"": time.RFC822, "RFC822": time.RFC822, "RFC822Z": time.RFC822Z, "RFC1123": time.RFC1123, "RFC1123Z": time.RFC1123Z,
		"RFC3339": time.RFC3339, "RFC3339Nano": time.RFC3339Nano, "Stamp": time.Stamp, "StampMilli": time.StampMilli,
	}
	return cmp.Or(named[format], format)
}

func parseListRequest(message wire.Message) (request api.ListRequest, err error) {
	if len(message.Value) > 0 {
		if err := httpx.Unmarshal(message.Value, &request); err != nil {
			return request, err
		}
	}
	switch {
	case request.PageSize < 0:
		err = cmn.Errorf(cmn.ErrInvalid, "pagesize is %d; it must not be negative", request.PageSize)
	case len(request.Prefix) > cmn.MaxKeyLen || len(request.PageMarker) > cmn.MaxKeyLen:
		err = cmn.Errorf(cmn.ErrInvalid, "prefix and pagemarker may have at most %d bytes", cmn.MaxKeyLen)
	case len(request.TimeFormat) > maxTimeFormat:
		err = cmn.Errorf(cmn.ErrInvalid, "time_format may have at most %d bytes", maxTimeFormat)
	}
	request.PageSize = min(cmp.Or(request.PageSize, defaultPageSize), maxPageSize)
	return request, err
}

func (p *Proxy) listObjects(w http.ResponseWriter, r *http.Request, name string, message wire.Message) error {
	defer p.requests.List.Add(time.Now())
	request, err := parseListRequest(message)
	if err != nil {
		return err
	}
	ctx, s, props := r.Context(), p.member.State(), parseListProps(request)
	bucket, err := s.Buckets.Find(name)
	if err != nil {
		return err
	}
	listing := calls.Listing{
		Prefix: request.Prefix, After: request.PageMarker, Limit: request.PageSize, LastUse: props.atime, Versions: props.version,
	}
	page, err := p.list(ctx, bucket, listing)
	if err == nil && !bucket.Local() && (props.isCached || props.atime) {
		p.markCached(ctx, s, bucket, page.Entries)
	}
	if err != nil {
		return err
	}
	reply := api.ListPage{Entries: make([]api.ListEntry, len(page.Entries))}
	for i, entry := range page.Entries {
		reply.Entries[i] = props.show(s, bucket, entry)
	}
	if page.More {
		reply.PageMarker = page.Entries[len(page.Entries)-1].Key
	}
	return httpx.WriteJSON(w, reply)
}

func (props *listProps) show(s *state.State, bucket *cluster.Bucket, entry calls.Entry) api.ListEntry {
	shown := api.ListEntry{Name: entry.Key, IsCached: entry.Whole}
	if props.size || bucket.Local() {
		shown.Size = entry.Size
	}
	if props.ctime && !entry.ModTime.IsZero() {
		shown.Ctime = entry.ModTime.UTC().Format(props.layout)
	}
	if props.atime && !entry.LastUse.IsZero() {
		shown.Atime = entry.LastUse.UTC().Format(props.layout)
	}
	if props.checksum {
		shown.Checksum = entry.Checksum
	}
	if props.version {
		shown.Version = entry.Version
	}
	if props.bucket && !bucket.Local() {
		shown.Bucket = bucket.Name
	}
	if props.targetURL {
		if owner := s.Map.Owner(bucket.Hash(entry.Key)); owner != nil {
			shown.TargetURL = owner.URL
		}
	}
	return shown
}

// list returns a page of all that a bucket has.
func (p *Proxy) list(ctx context.Context, bucket *cluster.Bucket, listing calls.Listing) (calls.Page, error) {
	if bucket.Local() {
		return p.listStored(ctx, bucket, listing)
	}
	s := p.member.State()
	listing.Bucket = called(s, bucket)
	return callOrigin(ctx, p, s, calls.ListOrigin, bucket, listing)
}

// listStored returns a page of what the targets hold of a bucket. That of a local bucket is complete, or an error.
func (p *Proxy) listStored(ctx context.Context, bucket *cluster.Bucket, listing calls.Listing) (calls.Page, error) {
	for range maxListTries {
		s := p.member.State()
		listing.Bucket = called(s, bucket)
		holders, err := holdersOf(s, bucket)
		if err != nil {
			return calls.Page{}, err
		}
		// An object that moves meanwhile is on its sender in the first pass, or on its owner in the second.
		senders := slices.DeleteFunc(slices.Clone(holders), func(n *cluster.Node) bool { return !slices.Contains(s.Map.Rebalance.Senders, n.ID) })
		var pages []calls.Page
		for _, nodes := range [][]*cluster.Node{senders, holders} {
			replies, failures := callAll(ctx, p, calls.ListStored, nodes, listing)
			if len(failures) > 0 && p.member.State().Map.Version == s.Map.Version {
				return calls.Page{}, failures[0]
			}
			for _, reply := range replies {
				pages = append(pages, reply)
			}
		}
		newer := slices.ContainsFunc(pages, func(page calls.Page) bool { return page.Round != s.Map.Rebalance.Round })
		if !newer && len(pages) == len(senders)+len(holders) {
			return mergePages(pages, listing.Limit), nil
		}
		if err := p.member.CatchUp(ctx, s.Version+1); err != nil {
			return calls.Page{}, err
		}
	}
	return calls.Page{}, cmn.Errorf(cmn.ErrUnavailable, "the cluster map keeps changing")
}

// holdersOf returns the targets to list a bucket on.
func holdersOf(s *state.State, bucket *cluster.Bucket) ([]*cluster.Node, error) {
	for _, node := range s.Map.WithRole(cluster.Target) {
		if bucket.Local() && node.HoldsLocal && !node.Up() {
			return nil, cmn.Errorf(cmn.ErrUnavailable, "target %s is down, so the listing would be incomplete", node.ID)
		}
	}
	return upNodes(s, cluster.Target), nil
}

// mergePages keeps, of two entries with one key, that of the later page.
func mergePages(pages []calls.Page, limit int) calls.Page {
	var merged calls.Page
	for _, page := range slices.Backward(pages) {
		merged.Entries = append(merged.Entries, page.Entries...)
		merged.More = merged.More || page.More
	}
	slices.SortStableFunc(merged.Entries, func(a, b calls.Entry) int { return strings.Compare(a.Key, b.Key) })
	merged.Entries = slices.CompactFunc(merged.Entries, func(a, b calls.Entry) bool { return a.Key == b.Key })
	if len(merged.Entries) > limit {
		merged.Entries, merged.More = merged.Entries[:limit], true
	}
	return merged
}

// markCached adds what the targets hold to entries from an origin. What a silent target holds is not cached.
func (p *Proxy) markCached(ctx context.Context, s *state.State, bucket *cluster.Bucket, entries []calls.Entry) {
	keysOf, byKey := map[*cluster.Node][]string{}, map[string]*calls.Entry{}
	for i, entry := range entries {
		if server := s.Map.Server(bucket.Hash(entry.Key), nil); server != nil {
			keysOf[server], byKey[entry.Key] = append(keysOf[server], entry.Key), &entries[i]
		}
	}
	var (
		inspections errgroup.Group
		mu          sync.Mutex
	)
	inspections.SetLimit(maxFanOut)
	for server, keys := range keysOf {
		inspections.Go(func() error {
			held, err := call(ctx, p, calls.Inspect, server, calls.Keys{Bucket: called(s, bucket), Keys: keys}, p.config().DefaultTimeout)
			mu.Lock()
			defer mu.Unlock()
			for _, cached := range held {
				if entry := byKey[cached.Key]; entry != nil {
					entry.Whole, entry.LastUse = cached.Whole, cached.LastUse
				}
			}
			return err
		})
	}
	if err := inspections.Wait(); err != nil {
		p.log.Debug("a target did not say what it has cached", "cause", err)
	}
}
