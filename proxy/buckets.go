package proxy

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/gorilla/mux"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/cluster"
	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/calls"
	"github.com/dfc-cache/dfc/internal/httpx"
	"github.com/dfc-cache/dfc/internal/object"
	"github.com/dfc-cache/dfc/internal/origin"
	"github.com/dfc-cache/dfc/internal/peer"
	"github.com/dfc-cache/dfc/internal/state"
	"github.com/dfc-cache/dfc/internal/wire"
)

// pathVar returns a part of the request's path, unescaped.
func pathVar(r *http.Request, name string) string {
	text := mux.Vars(r)[name]
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}

func (p *Proxy) getBucketNames(w http.ResponseWriter, r *http.Request) error {
	if pathVar(r, "bucket") != "*" {
		return cmn.Errorf(cmn.ErrInvalid, `GET takes only /v1/buckets/*; to list a bucket, POST {"action": %q}`, wire.ActList)
	}
	onlyLocal, err := httpx.Flag(r.URL.Query(), wire.ParamLocal)
	if err != nil {
		return err
	}
	s := p.member.State()
	names := api.BucketNames{Cloud: []string{}, Local: []string{}}
	for name, bucket := range s.Buckets.ByName {
		if bucket.Local() {
			names.Local = append(names.Local, name)
		} else if !onlyLocal {
			names.Cloud = append(names.Cloud, name)
		}
	}
	if !onlyLocal && s.Buckets.Origin != "" {
		found, err := callOrigin(r.Context(), p, s, calls.OriginBuckets, &cluster.Bucket{Origin: s.Buckets.Origin}, s.Version)
		if err != nil && !errors.Is(err, cmn.ErrUnsupported) { // one that cannot list still leaves the attached buckets
			return err
		}
		for _, name := range found {
			if s.Buckets.ByName[name] == nil && cmn.CheckBucket(name) == nil {
				names.Cloud = append(names.Cloud, name)
			}
		}
	}
	slices.Sort(names.Local)
	slices.Sort(names.Cloud)
	return httpx.WriteJSON(w, names)
}

// callOrigin has some target, since only targets have credentials, make a call on a bucket's origin.
func callOrigin[In, Out any](ctx context.Context, p *Proxy, s *state.State, route peer.Route[In, Out], bucket *cluster.Bucket, in In) (Out, error) {
	const maxTargets = 2 // a second tells a dead target from a dead origin
	var (
		out Out
		ref object.Ref
		err error
	)
	for len(ref.Avoid) < maxTargets {
		node, _, none := p.choose(s, bucket, &ref, object.Read)
		if none != nil {
			return out, cmp.Or(err, none)
		}
		if out, err = call(ctx, p, route, node, in, p.config().LongTimeout); !errors.Is(err, cmn.ErrUnavailable) {
			break
		}
		ref.Avoid = append(ref.Avoid, node.ID)
	}
	return out, err
}

func called(s *state.State, bucket *cluster.Bucket) calls.Bucket {
	return calls.Bucket{Version: s.Version, Name: bucket.Name, ID: bucket.ID}
}

func (p *Proxy) headBucket(w http.ResponseWriter, r *http.Request) error {
	s := p.member.State()
	bucket, err := s.Buckets.Find(pathVar(r, "bucket"))
	if err != nil {
		return err
	}
	provider, versioning, versioned := "dfc", cmn.VersioningLocal, p.config().Versioned(true)
	if !bucket.Local() {
		source, err := origin.ParseURL(bucket.Origin)
		if err != nil {
			return err
		}
		provider, versioning = source.Provider(), cmn.VersioningCloud
		if versioned, err = callOrigin(r.Context(), p, s, calls.Versioned, bucket, called(s, bucket)); err != nil {
			return err
		}
	}
	if !versioned {
		versioning = cmn.VersioningNone
	}
	header := w.Header()
	header.Set(wire.HeaderCloudProvider, provider)
	header.Set(wire.HeaderVersioning, versioning)
	header.Set(wire.HeaderNextTierURL, bucket.Props.NextTierURL)
	header.Set(wire.HeaderReadPolicy, bucket.Props.ReadPolicy)
	header.Set(wire.HeaderWritePolicy, bucket.Props.WritePolicy)
	return nil
}

// bucketMessage returns the bucket's name and the body of a request.
func bucketMessage(r *http.Request) (name string, message wire.Message, err error) {
	name = pathVar(r, "bucket")
	if err := cmn.CheckBucket(name); err != nil {
		return name, message, err
	}
	err = httpx.ReadJSON(r, &message)
	return name, message, err
}

func (p *Proxy) postBucket(w http.ResponseWriter, r *http.Request) error {
	name, message, err := bucketMessage(r)
	if err != nil {
		return err
	}
	if message.Action == wire.ActList {
		return p.listObjects(w, r, name, message)
	}
	p.requests.Post.Add(1)
	switch message.Action {
	case wire.ActCreate:
		return p.propose(r, state.Command{CreateBucket: &state.CreateBucket{Name: name}})
	case wire.ActRenameLB:
		return p.propose(r, state.Command{RenameBucket: &state.RenameBucket{From: name, To: message.Name}})
	case wire.ActPrefetch:
		return p.startJob(w, r, api.XactionPrefetch, name, message)
	default:
		return message.Unknown(wire.ActList, wire.ActCreate, wire.ActRenameLB, wire.ActPrefetch)
	}
}

func (p *Proxy) deleteBucket(w http.ResponseWriter, r *http.Request) error {
	name, message, err := bucketMessage(r)
	if err != nil {
		return err
	}
	p.requests.Delete.Add(1)
	switch message.Action {
	case wire.ActDestroy:
		return p.propose(r, state.Command{DestroyBucket: &state.DestroyBucket{Name: name}})
	case wire.ActDelete:
		return p.startJob(w, r, api.XactionDelete, name, message)
	case wire.ActEvict:
		return p.startJob(w, r, api.XactionEvict, name, message)
	default:
		return message.Unknown(wire.ActDestroy, wire.ActDelete, wire.ActEvict)
	}
}

func (p *Proxy) putBucket(_ http.ResponseWriter, r *http.Request) error {
	name, message, err := bucketMessage(r)
	if err != nil {
		return err
	}
	if message.Action != wire.ActSetProps {
		return message.Unknown(wire.ActSetProps)
	}
	command, err := parseProps(name, message.Value)
	if err != nil {
		return err
	}
	if err := p.propose(r, state.Command{SetProps: command}); err != nil {
		return err
	}
	if command.Tier != nil && command.Tier.NextTierURL != "" {
		p.log.Warn("next_tier_url is stored, but this version neither reads from nor writes to a next tier", "bucket", name)
	}
	return nil
}

func (p *Proxy) propose(r *http.Request, command state.Command) error {
	_, err := p.member.Propose(r.Context(), command)
	return err
}
