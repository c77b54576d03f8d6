from django.db import migrations, models


class Migration(migrations.Migration):

    dependencies = [
        ('governance', '0004_drafts_for_anyone'),
    ]

    operations = [
        migrations.AddField(
            model_name='user',
            name='is_exempt_from_sso',
            field=models.BooleanField(db_default=False, default=False, help_text='Staff who keep a password.'),
        ),
    ]
