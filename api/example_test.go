package api_test

import (
	"archive/zip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/dfc-cache/dfc/api"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func Example() {
	ctx := context.Background()
	client, err := api.New([]string{gatewayURL}, nil)
	check(err)
	defer func() { check(client.Close()) }()

	check(client.CreateBucket(ctx, "notes"))
	defer func() { check(client.DestroyBucket(ctx, "notes")) }()
	_, err = client.Put(ctx, "notes", "today.txt", strings.NewReader("Buy milk.\n"), nil)
	check(err)

	object, err := client.Get(ctx, "notes", "today.txt", nil)
	check(err)
	defer func() { check(object.Close()) }()
	_, err = io.Copy(os.Stdout, object)
	check(err)

	_, err = client.Stat(ctx, "notes", "tomorrow.txt")
	fmt.Println(errors.Is(err, api.ErrNotFound), errors.Is(err, fs.ErrNotExist))
	// Output:
	// Buy milk.
	// true true
}

func ExampleClient_Get() {
	ctx := context.Background()
	check(client.Evict(ctx, "web", "hello.txt"))
	part, err := client.Get(ctx, "web", "hello.txt", &api.GetOptions{Offset: 8, Length: 5})
	check(err)
	defer func() { check(part.Close()) }()
	data, err := io.ReadAll(part)
	check(err)
	fmt.Printf("%s, of %d bytes: a %s\n", data, part.Info.Size, part.Cache)

	_, err = client.Get(ctx, "web", "hello.txt", &api.GetOptions{IfNoneMatch: part.Info.ETag})
	fmt.Println(errors.Is(err, api.ErrNotModified))
	// Output:
	// hello, of 19 bytes: a miss
	// true
}

func ExampleClient_Put() {
	ctx := context.Background()
	for _, owner := range []string{"ann", "bob"} {
		_, err := client.Put(ctx, "docs", "lock", strings.NewReader(owner), &api.PutOptions{IfNoneMatch: "*"})
		if errors.Is(err, api.ErrPrecondition) {
			fmt.Println(owner, "is too late")
			continue
		}
		check(err)
		fmt.Println(owner, "has the lock")
	}
	check(client.Delete(ctx, "docs", "lock"))
	// Output:
	// ann has the lock
	// bob is too late
}

func ExampleClient_List() {
	for object, err := range client.List(context.Background(), "docs", &api.ListOptions{Prefix: "guide/"}) {
		check(err)
		fmt.Println(object.Key, object.Size)
	}
	// Output:
	// guide/install.md 19
	// guide/run.md 15
}

func ExampleClient_FS() {
	docs := client.FS(context.Background(), "docs")
	check(fs.WalkDir(docs, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil {
			fmt.Println(path, entry.IsDir())
		}
		return err
	}))
	// Output:
	// . true
	// guide true
	// guide/install.md false
	// guide/run.md false
	// index.md false
}

// An archive is streamed into the cluster, and then only its directory is read.
func ExampleClient_ReaderAt() {
	ctx := context.Background()
	check(client.CreateBucket(ctx, "backups"))
	defer func() { check(client.DestroyBucket(ctx, "backups")) }()
	out, in := io.Pipe()
	go func() {
		archive := zip.NewWriter(in)
		in.CloseWithError(errors.Join(archive.AddFS(client.FS(ctx, "docs")), archive.Close()))
	}()
	_, err := client.Put(ctx, "backups", "docs.zip", out, nil)
	check(err)

	object, err := client.ReaderAt(ctx, "backups", "docs.zip")
	check(err)
	archive, err := zip.NewReader(object, object.Size())
	check(err)
	fmt.Println(fs.Glob(archive, "guide/*"))
	// Output: [guide/install.md guide/run.md] <nil>
}

func ExampleClient_Prefetch() {
	ctx := context.Background()
	shards := api.ByKeys("shard-1.tar", "shard-2.tar", "shard-9.tar")
	job, err := client.Prefetch(ctx, "web", shards, &api.JobOptions{Deadline: time.Hour})
	check(err)
	summary, err := client.Wait(ctx, job)
	check(err)
	fmt.Println(summary.Objects, "are cached")
	for _, failure := range summary.Errors {
		fmt.Println(failure.Name, "is not")
	}
	// Output:
	// 2 are cached
	// shard-9.tar is not
}
