// Package peers starts real origin servers on loopback for tests: Ceph's S3
// server, nginx and fake-gcs-server. A program that is not installed skips the
// test with the name of its Debian package, or fails it if the variable CI is set.
package peers

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/dfc-cache/dfc/internal/testkit/proc"
)

// What Ceph's one user signs with.
const (
	AccessKey = "testkey"
	SecretKey = "testsecret"
	Region    = "us-east-1"
)

const cephStartLimit = 4 * time.Minute

// AWSEnv returns the variables, as KEY=VALUE, that give the AWS SDK those keys
// and keep it away from the user's files and from metadata addresses.
func AWSEnv() []string {
	return []string{
		"AWS_ACCESS_KEY_ID=" + AccessKey, "AWS_SECRET_ACCESS_KEY=" + SecretKey, "AWS_REGION=" + Region,
		"AWS_EC2_METADATA_DISABLED=true", "AWS_CONFIG_FILE=" + os.DevNull, "AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
	}
}

// Ceph is a Ceph cluster in memory (2 GiB) with its S3 server, which checks signatures.
type Ceph struct {
	URL    string     // the S3 endpoint
	Client *s3.Client // signed in, path style

	dir     string
	daemons []*proc.Process
	buckets atomic.Int64
}

// StartCeph starts a cluster, which takes over ten seconds. The caller closes it.
func StartCeph() (*Ceph, error) {
	for _, p := range [][2]string{{"ceph-mon", "ceph-mon"}, {"ceph-osd", "ceph-osd"}, {"radosgw", "radosgw"}} {
		if _, err := proc.Find(p[0], p[1]); err != nil {
			return nil, err
		}
	}
	dir, err := os.MkdirTemp("", "ceph") // short, since it holds sockets
	if err != nil {
		return nil, err
	}
	c := &Ceph{dir: dir}
	if err := c.start(); err != nil {
		c.Close()
		return nil, fmt.Errorf("starting Ceph: %w", err)
	}
	return c, nil
}

func (c *Ceph) start() error {
	monitor, err1 := proc.FreeAddr()
	gateway, err2 := proc.FreeAddr()
	if err := cmp.Or(err1, err2, os.Mkdir(c.dir+"/mon", 0o700), os.Mkdir(c.dir+"/osd", 0o700)); err != nil {
		return err
	}
	fsid := newUUID()
	conf := filepath.Join(c.dir, "ceph.conf")
	text := strings.NewReplacer("DIR", c.dir, "FSID", fsid, "MONITOR", monitor, "GATEWAY", gateway).Replace(cephConf)
	if err := os.WriteFile(conf, []byte(text), 0o600); err != nil {
		return err
	}
	monmap := filepath.Join(c.dir, "monmap")
	for _, step := range []struct {
		daemon bool
		args   []string
	}{
		{false, []string{"monmaptool", "--create", "--fsid", fsid, "--addv", "a", "[v2:" + monitor + "]", monmap}},
		{false, []string{"ceph-mon", "--mkfs", "-i", "a", "--monmap", monmap}},
		{true, []string{"ceph-mon", "-f", "-i", "a", "--public-addr", "v2:" + monitor}},
		{false, []string{"ceph", "osd", "create"}},
		{false, []string{"ceph-osd", "-i", "0", "--mkfs"}},
		{true, []string{"ceph-osd", "-f", "-i", "0"}},
		{false, []string{"radosgw-admin", "user", "create", "--uid", "test", "--display-name", "test", "--access-key", AccessKey, "--secret", SecretKey}},
		{true, []string{"radosgw", "-f"}},
	} {
		command := proc.Command{Path: step.args[0], Args: step.args[1:], Dir: c.dir, Env: append(os.Environ(), "CEPH_CONF="+conf)}
		if !step.daemon {
			if _, err := proc.Run(command, cephStartLimit); err != nil {
				return err
			}
			continue
		}
		daemon, err := proc.Start(command)
		if err != nil {
			return err
		}
		c.daemons = append(c.daemons, daemon)
	}
	c.URL = "http://" + gateway
	c.Client = S3Client(c.URL)
	return c.daemons[len(c.daemons)-1].Await(cephStartLimit, proc.Accepts(gateway))
}

const cephConf = `[global]
fsid = FSID
mon host = v2:MONITOR
public addr = 127.0.0.1
cluster addr = 127.0.0.1
run dir = DIR
log file = DIR/$name.log
mon cluster log file = DIR/cluster.log
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
mon data = DIR/mon
mon data avail crit = 0
osd data = DIR/osd
osd objectstore = memstore
memstore device bytes = 2147483648
osd pool default size = 1
osd pool default pg num = 4
osd crush chooseleaf type = 0
osd class update on start = false
rgw data = DIR
rgw thread pool size = 32
rgw frontends = beast endpoint=GATEWAY
`

func newUUID() string {
	var b [16]byte
	_, _ = rand.Read(b[:]) // never fails
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}

// S3Client returns a path-style client of endpoint that signs with AccessKey and reads no configuration.
func S3Client(endpoint string) *s3.Client {
	return s3.New(s3.Options{
		BaseEndpoint:               aws.String(endpoint),
		UsePathStyle:               true,
		Region:                     Region,
		Credentials:                credentials.NewStaticCredentialsProvider(AccessKey, SecretKey, ""),
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenRequired,
	})
}

// NewBucket makes an empty bucket and returns its name.
func (c *Ceph) NewBucket(t testing.TB) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), proc.Patience)
	defer cancel()
	name := fmt.Sprintf("bucket-%d", c.buckets.Add(1))
	if _, err := c.Client.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: &name}); err != nil {
		t.Fatalf("making a bucket in Ceph: %v", err)
	}
	return name
}

// Origin returns the URL by which DFC knows a bucket.
func (c *Ceph) Origin(bucket string) string {
	return "s3://" + bucket + "?endpoint=" + url.QueryEscape(c.URL) + "&region=" + Region
}

// Close kills the cluster and removes its files.
func (c *Ceph) Close() {
	for _, daemon := range c.daemons {
		daemon.Kill()
	}
	_ = os.RemoveAll(c.dir) // a leftover in the temporary folder does no harm
}

// SharedCeph is one Ceph for all the tests of a package, started by the first
// that asks. The zero value is ready. TestMain closes it after m.Run.
type SharedCeph struct {
	once sync.Once
	ceph *Ceph
	err  error
}

// Get returns the cluster.
func (s *SharedCeph) Get(t testing.TB) *Ceph {
	t.Helper()
	s.once.Do(func() { s.ceph, s.err = StartCeph() })
	proc.Check(t, s.err)
	return s.ceph
}

// Close ends the cluster, if it was started.
func (s *SharedCeph) Close() {
	if s.ceph != nil {
		s.ceph.Close()
	}
}
