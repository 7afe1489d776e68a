package rest_test

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// multipartKey is large enough to reach an origin in several parts.
const multipartKey = "20m/x"

func md5Of(data []byte) string { return fmt.Sprintf("%x", md5.Sum(data)) }

func checksumHeaders(data []byte) []string {
	return []string{wire.HeaderChecksumType, "xxhash", wire.HeaderChecksumValue, checksumOf(data)}
}

// holderURL returns the URL at which a PUT of the object is taken without a redirect.
func holderURL(t *testing.T, dfc *rig.Node, bucket, key string) *url.URL {
	t.Helper()
	address := dfc.URL + rig.ObjectPath(bucket, key)
	if dfc.NoRedirects().CheckCached(bucket, key).Status == http.StatusTemporaryRedirect {
		address = dfc.NoRedirects().Put(bucket, key, nil).Want(http.StatusTemporaryRedirect).Header.Get("Location")
	}
	parsed, err := url.Parse(address)
	proc.Check(t, err)
	return parsed
}

// exchange sends raw bytes, shuts its side of the connection, and returns all that comes back.
func exchange(t *testing.T, addr string, request ...[]byte) string {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	proc.Check(t, err)
	defer func() { _ = conn.Close() }()
	proc.Check(t, conn.SetDeadline(time.Now().Add(proc.Patience)))
	// A server that has seen enough may reset the connection. The caller judges by what came back.
	_, _ = (*net.Buffers)(&request).WriteTo(conn)
	_ = conn.(*net.TCPConn).CloseWrite()
	reply, _ := io.ReadAll(conn)
	return string(reply)
}

// failUploads tries to overwrite an object with data in each of the ways that must fail, and calls check after each.
func failUploads(t *testing.T, dfc *rig.Node, bucket, key string, data []byte, check func()) {
	t.Helper()
	holder := holderURL(t, dfc, bucket, key)
	for _, framing := range []struct{ head, tail string }{
		{fmt.Sprintf("Content-Length: %d\r\n\r\n", len(data)+1), ""},
		{fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n", len(data)), "\r\n"}, // with no last chunk
	} {
		head := fmt.Sprintf("PUT %s HTTP/1.1\r\nHost: %s\r\n%s", holder.RequestURI(), holder.Host, framing.head)
		if reply := exchange(t, holder.Host, []byte(head), data, []byte(framing.tail)); reply != "" && !strings.HasPrefix(reply, "HTTP/1.1 4") {
			t.Fatalf("an upload that broke off after %q got %q", head, reply)
		}
		check()
	}
	dfc.Put(bucket, key, data, checksumHeaders(data[1:])...).WantError(http.StatusBadRequest, "checksum")
	check()
}

func TestFailedUploadKeepsLocalObject(t *testing.T) {
	t.Parallel()
	for layout, args := range map[string][]string{"direct": nil, "redirected": {"--targets=3"}, "relayed": {"--targets=2", "--set=relay=true"}} {
		t.Run(layout, func(t *testing.T) {
			t.Parallel()
			dfc := rig.Up(t, args...)
			dfc.CreateBucket(local)
			old := []byte("old")
			dfc.Put(local, "x", old).WantOK()
			for _, data := range [][]byte{lab.Bytes("100b/x", 1), lab.Bytes("3m/x", 1)} {
				failUploads(t, dfc, local, "x", data, func() { dfc.Get(local, "x").WantBytes(old).WantHeader(wire.HeaderObjectVersion, "1") })
				failUploads(t, dfc, local, "new", data, func() { dfc.Get(local, "new").Want(http.StatusNotFound) })
			}
			dfc.Restart()
			dfc.Get(local, "x").WantBytes(old)
			wantNames(t, dfc.ListAll(local, api.ListRequest{}), []string{"x"})
			wantEqual(t, "data files", len(dfc.Mountpath(1).LocalFiles())+len(dfc.Mountpath(2).LocalFiles())+len(dfc.Mountpath(3).LocalFiles()), 1)
		})
	}
}

func TestFailedUploadKeepsOriginObject(t *testing.T) {
	t.Parallel()
	eachStore(t, writableStores(), func(t *testing.T, s store) {
		dfc := rig.Up(t, patientWithStores, attach(s.origin))
		old := []byte("old")
		dfc.Put(cloud, "x", old).WantOK()
		for _, data := range [][]byte{lab.Bytes("100b/x", 1), lab.Bytes(multipartKey, 1)} {
			failUploads(t, dfc, cloud, "x", data, func() {
				wantStored(t, s, "x", old)
				dfc.Get(cloud, "x").WantBytes(old)
			})
		}
	})
}

func TestUploadThatOriginRefusesIsNotCached(t *testing.T) {
	t.Parallel()
	dfc, _ := upWithOrigin(t) // it is read-only
	data := warm(dfc.Client, "4k/x")
	for _, reply := range []*rig.Reply{dfc.Put(cloud, "4k/x", []byte("new")), dfc.Delete(cloud, "4k/x")} {
		if reply.Status < http.StatusBadRequest {
			t.Fatalf("%s; want an error", reply)
		}
	}
	dfc.Get(cloud, "4k/x").WantBytes(data)
}

func TestUploadOfUnknownLength(t *testing.T) {
	t.Parallel()
	eachStore(t, writableStores(), func(t *testing.T, s store) {
		dfc := rig.Up(t, patientWithStores, attach(s.origin))
		dfc.CreateBucket(local)
		for _, key := range []string{"10b/x", multipartKey} {
			data := lab.Bytes(key, 1)
			for _, bucket := range []string{local, cloud} {
				request, err := http.NewRequest(http.MethodPut, dfc.URL+rig.ObjectPath(bucket, key), io.MultiReader(bytes.NewReader(data)))
				proc.Check(t, err)
				dfc.Send(request).WantOK()
				dfc.Get(bucket, key).WantBytes(data)
			}
			wantStored(t, s, key, data)
		}
	})
}

func TestLargeS3UploadIsMultipartAndCleansUp(t *testing.T) {
	t.Parallel()
	cluster := ceph.Get(t)
	bucket := cluster.NewBucket(t)
	dfc := rig.Up(t, patientWithStores, attach(cluster.Origin(bucket)))
	data := lab.Bytes(multipartKey, 1)
	dfc.Put(cloud, "x", data, checksumHeaders(data)...).WantOK()
	head, err := cluster.Client.HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: &bucket, Key: aws.String("x")})
	proc.Check(t, err)
	if !strings.Contains(*head.ETag, "-") || head.Metadata["x-amz-meta-dfc-hash-val"] != checksumOf(data) {
		t.Errorf("the origin has the ETag %s and the metadata %v", *head.ETag, head.Metadata)
	}
	dfc.Evict(cloud, "x").WantOK()
	dfc.Get(cloud, "x").WantBytes(data)

	dfc.Put(cloud, "x", data, checksumHeaders(nil)...).WantError(http.StatusBadRequest, "checksum")
	rig.Eventually(t, "the failed upload's parts are gone", func() error {
		open, err := cluster.Client.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: &bucket})
		if err == nil && len(open.Uploads) > 0 {
			err = fmt.Errorf("%d uploads are open", len(open.Uploads))
		}
		return err
	})
}

func TestOverwritesNeverMixForReaders(t *testing.T) {
	t.Parallel()
	dfc := rig.Up(t)
	dfc.CreateBucket(local)
	const versions = 10
	for _, key := range []string{"4k/x", "1m/x"} {
		dfc.Put(local, key, lab.Bytes(key, 1)).WantOK()
		var writers sync.WaitGroup
		for version := 2; version <= versions; version++ {
			writers.Go(func() {
				if err := dfc.Put(local, key, lab.Bytes(key, version)).Check(http.StatusOK); err != nil {
					t.Error(err)
				}
			})
		}
		report := lab.Load{URL: dfc.ObjectsURL(local), Key: key, Reads: 60, Clients: 3, Versions: versions}.Run(t.Context())
		writers.Wait()
		proc.Check(t, report.Err())
		dfc.Head(local, key).WantOK().WantHeader(wire.HeaderVersion, fmt.Sprint(versions))
	}

	const key = "16m/x" // more than the sockets hold
	data := lab.Bytes(key, 1)
	dfc.Put(local, key, data).WantOK()
	body := dfc.Open(local, key)
	dfc.Put(local, key, []byte("new")).WantOK()
	dfc.Delete(local, key).WantOK()
	wantNext(t, body, data)
}
