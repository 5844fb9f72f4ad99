"""Files that may wait. docs/uploads.md has the rules. In the order of an upload's life:

spool      it is copied to disk, and kept until it has arrived
handle     what its caller holds
timing     when its next part goes, and over which link
stores     the requests for that part, to a URL or to S3 (`s3` has the keys and the signature)
bodies     the part's bytes, at the pace that live calls leave
uploader   the loop over all of that
"""
